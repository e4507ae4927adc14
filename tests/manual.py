"""Find and run the examples in the README and the manual."""

import re
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
_BLOCK = re.compile(
    r"^(?:<!-- needs: (?P<needs>\w+) -->\n+)?```python\n(?P<code>.*?)^```\n"
    r"(?:\n```output\n(?P<output>.*?)^```)?",
    re.MULTILINE | re.DOTALL,
)


def examples(page):
    return list(_BLOCK.finditer(page.read_text(encoding="utf-8")))


def run_examples(page, capsys, available=()):
    """Run a page's blocks in one namespace. Each line of an `output` block must be printed."""
    import matplotlib.pyplot as plt

    plt.switch_backend("agg")
    namespace = {"__name__": "__main__"}
    for example in examples(page):
        if example["needs"] in (None, *available):
            exec(compile(example["code"], page.name, "exec"), namespace)
            printed = [line.split() for line in capsys.readouterr().out.splitlines()]
            for line in (example["output"] or "").splitlines():
                assert line.split() in (*printed, ["..."]), (
                    f"{page.name} shows, but does not print: {line}"
                )
    plt.close("all")
