"""Each estimator turns a Design into an Estimate, optionally from a warm start."""
