"""Redraw the tutorial's pictures by running its own code: python -m validation.figures."""

import contextlib
import tempfile
from pathlib import Path

import matplotlib
from PIL import Image

from tests.manual import ROOT, examples


def main() -> None:
    matplotlib.use("agg")
    code = "\n".join(block["code"] for block in examples(ROOT / "docs" / "tutorial.md"))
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
