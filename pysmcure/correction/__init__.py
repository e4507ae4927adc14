"""SIMEX: the error model, the draws and the extrapolants. Knows no estimator by name."""
