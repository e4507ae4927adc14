"""Redraw the tutorial's pictures by running its own code: python -m validation.figures."""

import contextlib
import re
import tempfile
from pathlib import Path

import matplotlib
from PIL import Image

from validation.shared import ROOT


def main() -> None:
    matplotlib.use("agg")
    page = (ROOT / "docs" / "tutorial.md").read_text("utf-8")
    code = "\n".join(re.findall(r"^```python\n(.*?)^```", page, re.DOTALL | re.MULTILINE))
    (images := ROOT / "docs" / "images").mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        exec(compile(code, "tutorial.md", "exec"), {})
        for picture in Path().glob("*.png"):
            with Image.open(picture) as image:
                # A palette makes the file a third of the size.
                small = image.convert("RGB").quantize(128, Image.Quantize.MAXCOVERAGE)
            small.save(images / picture.name, optimize=True)


if __name__ == "__main__":
    main()
