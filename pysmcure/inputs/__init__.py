"""Files, R formulas and checks, ending in a Design of sorted arrays."""
