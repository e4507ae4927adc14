"""Sandwich and bootstrap uncertainty. Knows no estimator by name."""
