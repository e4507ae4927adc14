"""Compiled loops over plain arrays: no pandas, no messages, no policy."""
