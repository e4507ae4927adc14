"""A summary, and how it is displayed."""

import textwrap
from dataclasses import dataclass

import pandas as pd

WIDTH = 96


@dataclass(frozen=True, repr=False)
class Summary:
    """Facts, tables of formatted numbers, and notes."""

    title: str
    facts: tuple[tuple[str, str], ...]
    sections: tuple[tuple[str, pd.DataFrame], ...]  # a caption, and a table of text by term
    notes: tuple[str, ...]

    @property
    def tables(self) -> list[pd.DataFrame]:
        return [table.copy() for _, table in self.sections]

    def as_text(self) -> str:
        lines = [self.title, "=" * len(self.title)]
        lines += [f"{name + ':':17}{value}" for name, value in self.facts]
        for caption, table in self.sections:
            lines += ["", caption, table.to_string()]
        lines += ["", *(textwrap.fill(note, WIDTH) for note in self.notes)]
        return "\n".join(lines)

    def as_html(self) -> str:
        import html

        return f"<pre>{html.escape(self.as_text())}</pre>"

    __str__ = __repr__ = as_text
