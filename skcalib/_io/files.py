"""Write and read the files themselves."""

import hashlib
import json
import os
import secrets
import shutil
from pathlib import Path
from typing import Any

from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from .decoding import decode
from .encoding import encode

FORMAT_VERSION = 1


def save(calibrator: Any, path: str | os.PathLike[str]) -> None:
    """Write a fitted calibrator as readable JSON, which every later release can load.

    An existing file is replaced only once the new one is complete.

    Parameters
    ----------
    calibrator : estimator
        Any of skcalib's own, fitted. What JSON cannot hold, such as your own function or a
        scikit-learn step, is refused by name: use ``joblib.dump`` for those.
    path : str or path-like
        Where to write.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> from skcalib import ClassicalCalibrator, load, save
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "line.json")
    ...     save(ClassicalCalibrator().fit([0, 1, 2], [1, 3, 5]), path)
    ...     load(path).predict_x0([4])
    array([1.5])
    """
    content = encode(calibrator, type(calibrator).__name__)
    if not isinstance(calibrator, BaseEstimator):
        raise ValueError(f"calibrator must be a fitted calibrator; got {calibrator!r}.")
    check_is_fitted(calibrator)
    document = {
        "format": "skcalib",
        "format_version": FORMAT_VERSION,
        "calibrator": content,
        "sha256": _checksum(content),
    }
    _replace(Path(path).resolve(), _laid_out(document) + "\n")


def load(path: str | os.PathLike[str]) -> Any:
    """Read a calibrator that `save` wrote. It gives the very same numbers.

    Only skcalib's own classes are built, and no code from the file is run.

    Parameters
    ----------
    path : str or path-like
        The file.

    Returns
    -------
    estimator

    Raises
    ------
    ValueError
        If the file is truncated, malformed, altered, or from a newer release.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> from skcalib import InverseCalibrator, load, save
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "line.json")
    ...     save(InverseCalibrator().fit([0, 1, 2], [1, 3, 5]), path)
    ...     load(path)
    InverseCalibrator()
    """
    document = _read_document(Path(path))
    try:
        calibrator = decode(document["calibrator"])
        intact = document["sha256"] == _checksum(document["calibrator"])
    except (
        ValueError,
        TypeError,
        LookupError,
        AttributeError,
        ArithmeticError,
        RecursionError,
    ) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise ValueError(
            f"{path} is malformed: {cause}. Restore it, or save it again."
        ) from error
    if not intact or not isinstance(calibrator, BaseEstimator):
        raise ValueError(
            f"{path} is malformed: it has been changed since it was saved, and no longer "
            "matches its checksum. Restore it, or save it again."
        )
    return calibrator


def _read_document(path: Path) -> dict[str, Any]:
    try:
        document = json.loads(path.read_bytes())
    except (ValueError, RecursionError) as error:
        raise ValueError(
            f"{path} is not valid JSON, so it is truncated or was not written by "
            f"skcalib.save: {error}"
        ) from error
    if not isinstance(document, dict) or document.get("format") != "skcalib":
        raise ValueError(
            f"{path} was not written by skcalib.save: its format is not 'skcalib'."
        )
    version = document.get("format_version")
    if type(version) is not int or version < 1:
        raise ValueError(f"{path} is malformed: its format_version is {version!r}.")
    if version > FORMAT_VERSION:
        raise ValueError(
            f"{path} has format version {version}, which is newer than this release's "
            f"{FORMAT_VERSION}. Upgrade skcalib."
        )
    return document


def _checksum(content: Any) -> str:
    """Of the values, so that a change of layout or of line endings does no harm."""
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()


def _laid_out(node: Any, indent: str = "") -> str:
    """A line for each attribute, with each array on one line."""
    inner = indent + "  "
    if isinstance(node, dict) and node.keys() & {"array", "labels", "number", "range"}:
        return json.dumps(node, allow_nan=False)
    if isinstance(node, dict) and node:
        lines = [
            f"{inner}{json.dumps(key)}: {_laid_out(part, inner)}" for key, part in node.items()
        ]
        return "{\n" + ",\n".join(lines) + f"\n{indent}}}"
    if isinstance(node, list) and any(isinstance(item, dict | list) for item in node):
        return (
            "[\n" + ",\n".join(inner + _laid_out(item, inner) for item in node) + f"\n{indent}]"
        )
    return json.dumps(node, allow_nan=False)


def _replace(path: Path, text: str) -> None:
    draft = path.with_name(f".{secrets.token_hex(8)}.tmp")
    try:
        with draft.open("x", encoding="utf-8", newline="\n") as file:
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        if path.exists():
            shutil.copymode(path, draft)
        os.replace(draft, path)
    except FileNotFoundError as error:
        raise FileNotFoundError(f"Cannot save {path}: its folder does not exist.") from error
    finally:
        draft.unlink(missing_ok=True)
