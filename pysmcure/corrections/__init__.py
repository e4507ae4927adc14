"""Corrections for measurement error. Each gives a `Correction`."""
