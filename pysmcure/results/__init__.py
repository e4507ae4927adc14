"""The numbers that a fit gives: tables, predictions and checks."""
