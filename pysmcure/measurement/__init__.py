"""What is known of the measurement errors, and how terms are rebuilt from other values."""
