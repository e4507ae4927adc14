"""Saved fits: versioned JSON with a checksum, and no pickle."""

import hashlib
import json
from collections.abc import Callable, Mapping
from os import PathLike
from typing import Any, TypeVar

from pysmcure import __version__, limits
from pysmcure.atomic import as_path, write_atomically
from pysmcure.corrections.base import Correction
from pysmcure.errors import FileError, LimitError
from pysmcure.results.fit import CureFit
from pysmcure.results.penalised import PenalisedFit, PenaltyRecord
from pysmcure.storage.fields import Codec, Json
from pysmcure.storage.fits import Parts, read_fit, write_fit
from pysmcure.storage.migrations import MIGRATIONS, VERSION
from pysmcure.storage.penalty import read_penalty, write_penalty

FORMAT = "pysmcure-fit"
_DAMAGE = (ArithmeticError, AttributeError, LookupError, TypeError, ValueError, RecursionError)
Fit = TypeVar("Fit")


def save(fit: CureFit, path: str | PathLike[str], codec: Codec | None) -> None:
    content: Json = {"naive": write_fit(fit._uncorrected), "simex": None}
    if fit._correction and codec:
        content[fit._correction.name] = codec.write(fit._correction)
    if isinstance(fit, PenalisedFit):
        content["penalty"] = write_penalty(fit._penalty)
    header = {"format": FORMAT, "version": VERSION, "pysmcure": __version__}
    document = header | {"sha256": _checksum(content), "content": content}
    write_atomically(path, json.dumps(document, allow_nan=False) + "\n")


def read(
    path: str | PathLike[str],
    codecs: Mapping[str, Codec],
    assemble: Callable[[Parts, Correction | PenaltyRecord | None], Fit],
) -> Fit:
    """Whatever goes wrong in `assemble` counts as damage too."""
    document = _read_document(path)
    try:
        content = document["content"]
        if _checksum(content) != document["sha256"]:
            raise ValueError("its checksum does not match")
        for migrate in MIGRATIONS[document["version"] - 1 :]:
            migrate(content)
        naive = read_fit(content["naive"])
        found = [
            to.read(content[name], naive[0]) for name, to in codecs.items() if content.get(name)
        ]
        if content.get("penalty"):
            return assemble(naive, read_penalty(content["penalty"]))
        return assemble(naive, found[0] if found else None)
    except _DAMAGE as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else str(error).rstrip(".")
        raise _damaged(path, cause) from error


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
