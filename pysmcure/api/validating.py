"""Cross-validation of a whole analysis."""

import warnings
from collections import Counter
from typing import Any, NamedTuple

import numpy as np

from pysmcure.api.evaluation import Evaluation
from pysmcure.api.model import MixtureCure
from pysmcure.arrays import Floats, Ints
from pysmcure.errors import DataError, FitError, OptionError, PysmcureWarning, warn_of
from pysmcure.inference.folds import deal_folds
from pysmcure.inputs.frames import Table
from pysmcure.inputs.life_table import LifeTable
from pysmcure.parallel import Progress, Runner, settle_seed
from pysmcure.results import scores
from pysmcure.results.outcomes import Outcomes

_PENALTY = {"alpha", "l1_ratio", "unpenalized"}


class _Study(NamedTuple):
    model: MixtureCure
    fold: Ints
    times: Floats
    life_table: LifeTable | None
    seed: int
    options: dict[str, Any]


def cross_validate(
    model: MixtureCure,
    times: Any = None,
    *,
    folds: int = 10,
    life_table: LifeTable | None = None,
    seed: int | None = None,
    n_jobs: int | None = -1,
    progress: Progress = "auto",
    **options: Any,
) -> Evaluation:
    """Measure how well a model predicts subjects that it was not fitted to.

    Each fold is predicted from a fit to the others, which alone set the scaling, the knots and any
    penalty. A subject's rows, and a cluster's subjects, share a fold.

    Parameters
    ----------
    model : MixtureCure
        The model, and not a fit of it.
    times, life_table
        As in `FitResults.evaluate`.
    folds : int
        The number of folds.
    seed, n_jobs, progress
        As in `MixtureCure.fit`. The seed deals the folds.
    **options
        Those of `MixtureCure.fit`, such as `method`. With `alpha`, `l1_ratio` or `unpenalized`,
        those of `fit_regularized`.

    Returns
    -------
    Evaluation
        The AUC and concordance compare subjects within a fold, and are averaged over the folds.

    Examples
    --------
    >>> import pysmcure as pc
    >>> model = pc.MixtureCure("Surv(time, status) ~ x", pc.simulate(1, n=300, seed=1).data)
    >>> print(round(pc.cross_validate(model, seed=1).concordance, 2))
    0.65
    """
    if not isinstance(model, MixtureCure):
        raise OptionError(
            f"cross_validate fits a MixtureCure(...) again in each fold, and takes no "
            f"{type(model).__name__}. Pass the model, with any options of its fit as keywords."
        )
    sample, seed, runner = model.sample, settle_seed(seed), Runner(n_jobs, progress)
    scores.refuse_unscored(sample.features)
    scores.require_life_table(sample.coding, life_table)
    outcomes = Outcomes.of(sample, [])
    moments = scores.scored_times(outcomes, times)
    fold = deal_folds(sample.event, sample.enrolment, folds, seed)
    study = _Study(model, fold, moments, life_table, seed, options)
    risks, told = np.empty((len(moments) + 1, len(fold))), Counter[str]()
    runner = runner.within(3 * model.design.columns.nbytes)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for k, own in enumerate(runner.map(_held_out, study, range(folds), "Folds")):
            risks[:, fold == k] = own
    texts = sorted(str(one.message) for one in caught)
    told.update(text[:24] for text in texts)
    examples = {text[:24]: text for text in texts}  # Those that start alike differ in numbers.
    doubts = [
        f"In {min(told[key], folds)} of the {folds} folds: {x}" for key, x in examples.items()
    ]
    given = warn_of(PysmcureWarning, *doubts) + scores.scoring_doubts(outcomes, moments)
    return Evaluation(f"{folds}-fold cross-validation", seed, given, outcomes, moments, risks, fold)


def _held_out(study: _Study, k: int) -> Floats:
    sample, out = study.model.sample, study.fold == k
    frame, name = sample.frame, sample.coding.roles.id
    if name is None:
        training = frame.iloc[sample.rows[~out]]
    else:
        training = frame[frame[Table(frame).labels[name][0]].isin(sample.index[~out])]
    try:
        model = study.model._on(training)
        if _PENALTY.isdisjoint(study.options):
            options: dict[str, Any] = study.options | {"se": None, "n_jobs": 1}
            fit: Any = model.fit(**options)
        else:
            fit = model.fit_regularized(**study.options, seed=study.seed, n_jobs=1, progress=False)
        subjects = frame.iloc[sample.rows[out]]
        return scores.predicted_risks(fit, subjects, study.times, study.life_table)
    except (DataError, FitError) as error:
        raise type(error)(
            f"In fold {k + 1}: {error} A level or a term that few subjects have can vanish from a "
            "fold, so merge or drop any such."
        ) from None
