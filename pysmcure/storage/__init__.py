"""Saved fits: the fields of each format, and the migrations between them."""
