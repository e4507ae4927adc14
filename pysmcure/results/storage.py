"""Saved fits: versioned JSON with a checksum, and no pickle."""

import hashlib
import json
from os import PathLike
from typing import Any

from pysmcure import __version__, limits
from pysmcure.errors import FileError, LimitError
from pysmcure.results.atomic import as_path, write_atomically
from pysmcure.results.corrected import SimexResults
from pysmcure.results.cure import CureResults
from pysmcure.results.naive import FitResults
from pysmcure.results.schema import Json, read_correction, read_fit, write_correction, write_fit

FORMAT, VERSION = "pysmcure-fit", 2
_DAMAGE = (ArithmeticError, AttributeError, LookupError, TypeError, ValueError, RecursionError)


def save(fit: CureResults, path: str | PathLike[str]) -> None:
    naive = fit.naive if isinstance(fit, SimexResults) else fit
    assert isinstance(naive, FitResults)
    content = {
        "naive": write_fit(naive),
        "simex": write_correction(fit) if isinstance(fit, SimexResults) else None,
    }
    header = {"format": FORMAT, "version": VERSION, "pysmcure": __version__}
    document = header | {"sha256": _checksum(content), "content": content}
    write_atomically(path, json.dumps(document, allow_nan=False) + "\n")


def read(path: str | PathLike[str]) -> FitResults | SimexResults:
    document = _read_document(path)
    try:
        content = document["content"]
        if _checksum(content) != document["sha256"]:
            raise ValueError("its checksum does not match")
        naive = read_fit(content["naive"])
        fit = naive if content["simex"] is None else read_correction(content["simex"], naive)
        fit.summary()  # Whatever is wrong should show now, and not in a later call.
    except _DAMAGE as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else str(error).rstrip(".")
        raise _damaged(path, cause) from error
    return fit


def _read_document(path: str | PathLike[str]) -> Json:
    file, name = as_path(path), repr(str(path))
    try:
        if file.stat().st_size > limits.FILE_BYTES:
            raise LimitError(f"{name} is too large to be a saved fit. Check the path.")
        with file.open("rb") as stream:
            raw = stream.read(limits.FILE_BYTES if file.is_file() else 0)
    except OSError as error:
        raise FileError(
            f"Cannot read {name}: {error.strerror or error}. Check the path."
        ) from error
    try:
        document = json.loads(raw)
    except _DAMAGE as error:
        if not raw or FORMAT.encode() in raw[:200]:
            raise _damaged(path, "it is cut short, or is not valid JSON") from error
        document = None
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise FileError(
            f"{name} is not a saved pysmcure fit. Make one with fit.save(path) or --save."
        )
    version = document.get("version")
    if not isinstance(version, int) or version < 1:
        raise _damaged(path, f"its version is {version!r}")
    if version > VERSION:
        raise FileError(
            f"{name} has format version {version}, which is newer than this pysmcure can read "
            f"(version {VERSION}). Upgrade pysmcure."
        )
    return document


def _checksum(content: Any) -> str:
    canonical = json.dumps(content, sort_keys=True, separators=(",", ":"), allow_nan=False)
    return hashlib.sha256(canonical.encode()).hexdigest()


def _damaged(path: str | PathLike[str], cause: str) -> FileError:
    return FileError(
        f"The saved fit {str(path)!r} is damaged: {cause}. Restore it from a copy, or fit and save "
        "again."
    )
