"""The function `plotpredictsmcure`."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from pysmcure.compat.prediction import SmcurePrediction, check_model
from pysmcure.errors import OptionError, check_choice

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_TYPES: dict[str, dict[str, str]] = {
    "S": {"drawstyle": "steps-pre"},
    "s": {"drawstyle": "steps-post"},
    "l": {},
    "p": {"marker": "o", "linestyle": "none"},
    "b": {"marker": "o"},
    "o": {"marker": "o"},
}
# R's line types and default palette, which it numbers from 1.
_LINES = {
    "solid": "-",
    "dashed": "--",
    "dotted": ":",
    "dotdash": "-.",
    "longdash": (0, (7, 3)),
    "twodash": (0, (2, 2, 6, 2)),
}
_COLOURS = ("black", "#DF536B", "#61D04F", "#2297E6", "#28E2E5", "#CD0BBC", "#F5C710", "#9E9E9E")


def plotpredictsmcure(
    object: SmcurePrediction,
    type: str = "S",
    xlab: str = "Time",
    ylab: str = "Predicted Survival Probability",
    model: str | None = None,
    *,
    main: str | None = None,
    col: Any = 1,
    lty: Any = (1, 2, 3, 4, 5, 6),
    lwd: Any = 1.5,
    xlim: Sequence[float] | None = None,
    ylim: Sequence[float] | None = (0, 1),
    ax: "Axes | None" = None,
    **style: Any,
) -> "Axes":
    """Draw one predicted survival curve for each profile.

    Parameters
    ----------
    object : SmcurePrediction
        What `predictsmcure` returned.
    type : {"S", "s", "l", "p", "b", "o"}
        As in R: steps that drop before each time, steps that drop at it, lines, points, or both.
    xlab, ylab, main : str
        The axis labels and the title.
    model : {"ph", "aft"}, optional
        By default the fit's own model. Another one is an error.
    col, lty, lwd : value or list
        Colours, line types and widths, repeated over the profiles. R's numbers and names of line
        types work, and so do Matplotlib's.
    xlim, ylim : pair of float, optional
        The ranges of the time axis and of the survival axis.
    ax : matplotlib.axes.Axes, optional
        By default a new figure's.
    **style
        Passed to Matplotlib for every curve.

    Returns
    -------
    matplotlib.axes.Axes
        Its curves are labelled "Profile 1" and so on, for ``ax.legend()``.

    References
    ----------
    Cai, C., Zou, Y., Peng, Y. and Zhang, J. (2012). smcure: An R-package for estimating
    semiparametric mixture cure models. Computer Methods and Programs in Biomedicine.

    Examples
    --------
    >>> import pysmcure as pc
    >>> data = pc.simulate(1, n=300, seed=1).data
    >>> options = dict(data=data, model="ph", Var=False, verbose=False)
    >>> fit = pc.smcure("Surv(time, status) ~ x", "~ x", **options)
    >>> ax = pc.plotpredictsmcure(pc.predictsmcure(fit, newX=[0, 1], newZ=[0, 1]))
    """
    if not isinstance(object, SmcurePrediction):
        raise OptionError(
            f"This needs the result of predictsmcure(), not {object.__class__.__name__}."
        )
    check_model(model, object.model)
    check_choice("type", type, tuple(_TYPES))
    import matplotlib.pyplot as plt
    from matplotlib.cbook import normalize_kwargs
    from matplotlib.lines import Line2D

    if ax is None:
        ax = plt.subplots(layout="constrained")[1]
    count = object.newuncureprob.shape[1]
    survival, times = object.prediction[:, :count].T, object.prediction[:, count:].T
    try:
        for profile, curve in enumerate(survival):
            time = times[profile % len(times)]
            order = np.lexsort((-curve, time))
            line = _recycled(lty, profile, tuple(_LINES))
            options = {
                "color": _recycled(col, profile, _COLOURS),
                "linestyle": _LINES.get(line, line),
                "linewidth": _recycled(lwd, profile),
                "label": f"Profile {profile + 1}",
            }
            options |= _TYPES[type] | normalize_kwargs(style, Line2D)
            ax.plot(time[order], curve[order], **options)
        ax.set(
            **{
                name: pair
                for name, pair in {"xlim": xlim, "ylim": ylim}.items()
                if pair is not None
            }
        )
    except (AttributeError, TypeError, ValueError, ZeroDivisionError) as error:
        raise OptionError(
            f"The style of the plot is not understood ({error}). Use col, lty, lwd, xlim and ylim "
            "as in R, or the properties of a Matplotlib line."
        ) from error
    ax.set_xlabel(xlab, parse_math=False)
    ax.set_ylabel(ylab, parse_math=False)
    if main is not None:
        ax.set_title(main, parse_math=False)
    return ax


def _recycled(given: Any, position: int, numbered: Sequence[str] = ()) -> Any:
    """Take one profile's value, reading a whole number as a position in `numbered`."""
    values = list(given) if isinstance(given, list | tuple | range | np.ndarray) else [given]
    value = values[position % len(values)]
    if numbered and isinstance(value, int | np.integer):
        return numbered[(value - 1) % len(numbered)]
    return value
