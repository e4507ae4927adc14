"""What became of the rows of a table: how many were read, and why some were left out."""

from dataclasses import dataclass

from pysmcure.errors import in_series

_MOST_NAMED = 6


def counted(count: float, noun: str) -> str:
    """Write ``1 row`` or ``1,200 rows``."""
    return f"{count:,} {noun}{'s' * (count != 1)}"


def _was(count: int) -> str:
    return "was" if count == 1 else "were"


@dataclass(frozen=True)
class MissingColumn:
    """A column whose missing values caused rows to be left out.

    Attributes
    ----------
    name : str
        The column, or a term that made missing values of its own, as ``cut()`` can.
    n_rows : int
        How many of the dropped rows lack it. A row may lack several columns.
    n_events : int
        How many of those rows are known to be events.
    """

    name: str
    n_rows: int
    n_events: int


@dataclass(frozen=True)
class RowAccount:
    """The rows of the table as it was given. These are counts of rows, whatever their weights.

    Attributes
    ----------
    n_read : int
    n_dropped : int
        Rows left out for a missing value.
    n_events_dropped : int
        How many of those are known to be events.
    n_zero_weight : int
        Other rows, left out for a weight of zero.
    missing : tuple of MissingColumn
        The column that most rows lack comes first.
    """

    n_read: int
    n_dropped: int
    n_events_dropped: int
    n_zero_weight: int
    missing: tuple[MissingColumn, ...]

    def sentence(self) -> str:
        """Give the account in plain words."""
        read = f"{counted(self.n_read, 'row')} {_was(self.n_read)} read"
        reasons = [
            f"{count:,} {_was(count)} left out for {reason}."
            for count, reason in (
                (self.n_dropped, f"a missing value{self._where()}"),
                (self.n_zero_weight, "a weight of zero"),
            )
            if count
        ]
        if not reasons:
            return f"{read}, and {'it was' if self.n_read == 1 else 'all were'} used."
        return " ".join([f"{read}.", *reasons])

    def as_cause(self) -> str:
        """Return the sentence, if rows were left out, to end an error that this may have caused."""
        return f" {self.sentence()}" if self.n_dropped or self.n_zero_weight else ""

    def _where(self) -> str:
        names = [
            f"{column.name!r} ({counted(column.n_rows, 'row')}, "
            f"{counted(column.n_events, 'event')})"
            for column in self.missing
        ]
        if len(names) > _MOST_NAMED:
            names[_MOST_NAMED - 1 :] = [f"{len(names) - _MOST_NAMED + 1} other columns"]
        return f" in {in_series(names, 'or')}" * bool(names)
