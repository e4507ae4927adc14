"""What users hold: tables, predictions, plots, reports and saved files."""
