"""The package's warning class, and a way to gather its warnings as data."""

import inspect
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_gathered: ContextVar[list[str] | None] = ContextVar("gathered", default=None)


class CalibrationWarning(UserWarning):
    """A fit or an answer that must not be taken at face value.

    Raised by `fit` for a flat line or an inadmissible variance, and once per call by
    the array methods when an answer is NaN or unbounded.

    Examples
    --------
    >>> import warnings
    >>> from skcalib import CalibrationWarning, ClassicalCalibrator
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", CalibrationWarning)
    ...     ClassicalCalibrator().fit([1, 2, 3], [5, 5, 5])
    Traceback (most recent call last):
    skcalib.CalibrationWarning: The line is flat: ...
    """

    __module__ = "skcalib"


def warn(message: str) -> None:
    """Warn at the caller's own line, unless warnings are being gathered."""
    gathered = _gathered.get()
    if gathered is not None:
        gathered.append(message)
        return
    frame, stacklevel = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith("skcalib."):
        frame, stacklevel = frame.f_back, stacklevel + 1
    warnings.warn(message, CalibrationWarning, stacklevel=stacklevel)


@contextmanager
def gather_warnings() -> Iterator[list[str]]:
    """Divert the package's warnings into a list. Unlike a filter, this is thread-safe."""
    gathered: list[str] = []
    token = _gathered.set(gathered)
    try:
        yield gathered
    finally:
        _gathered.reset(token)
