"""Ordered work on threads, a joblib back end or Dask."""

from pysmcure.parallel.runner import (
    SERIAL,
    Progress,
    Runner,
    batches,
    generator,
    pieces,
    settle_seed,
)
from pysmcure.parallel.workers import stop_if_cancelled

__all__ = [
    "SERIAL",
    "Progress",
    "Runner",
    "batches",
    "generator",
    "pieces",
    "settle_seed",
    "stop_if_cancelled",
]
