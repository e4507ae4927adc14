"""Each format's content, rewritten as the next format's."""

from pysmcure.storage.fields import Json


def _from_1(content: Json) -> None:
    """Format 2 added the account of the rows, the evidence on follow-up, and a flag for SIMEX."""
    content["naive"]["facts"] |= {"account": None, "plateaus": []}
    if content["simex"] is not None:
        content["simex"]["settings"]["counts_variance"] = False


def _from_2(content: Json) -> None:
    """Format 3 added the likelihood, calibration and misclassification, and changed no field."""


MIGRATIONS = [_from_1, _from_2]
VERSION = len(MIGRATIONS) + 1
