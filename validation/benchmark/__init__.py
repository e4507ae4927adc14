"""Time and memory, beside whichever peers are installed. Run `make benchmark`."""
