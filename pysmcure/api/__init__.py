"""What users call and hold. It joins the numbers to their summaries, plots and files."""
