"""Figures for print: told apart by line and marker, with every name drawn as plain text."""
