"""The five functions of R's smcure, with its arguments, fields and printed layout."""

from pysmcure.compat.fit import SmcureFit, coefsmcure, printsmcure
from pysmcure.compat.fitting import smcure
from pysmcure.compat.plotting import plotpredictsmcure
from pysmcure.compat.prediction import SmcurePrediction, predictsmcure

__all__ = [
    "SmcureFit",
    "SmcurePrediction",
    "coefsmcure",
    "plotpredictsmcure",
    "predictsmcure",
    "printsmcure",
    "smcure",
]
