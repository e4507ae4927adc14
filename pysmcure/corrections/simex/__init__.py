"""Simulation and extrapolation (Musta and Van Keilegom 2021)."""
