"""Write measured tables into the manual, between `<!-- table: name -->` and `<!-- end -->`."""

import re
from collections.abc import Callable


def markdown(rows: list[dict[str, object]]) -> str:
    lines = [list(rows[0]), ["---"] * len(rows[0]), *(row.values() for row in rows)]
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)


def with_tables(text: str, section: Callable[[str], str]) -> str:
    def replace(found: re.Match[str]) -> str:
        return f"{found[1]}\n{section(found[2])}\n\n"

    return re.sub(r"(<!-- table: (\w+) -->\n).*?(?=<!-- end -->)", replace, text, flags=re.DOTALL)
