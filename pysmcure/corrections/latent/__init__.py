"""Corrections that model the true covariates: the joint likelihood, and regression calibration."""
