"""The errors and warnings that skel raises."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from types import FrameType

__all__ = ["BandwidthWarning", "IdentificationWarning", "InferenceError", "InferenceWarning"]


class InferenceError(ValueError):
    """The fitted model cannot answer the question; the message says why."""


class InferenceWarning(UserWarning):
    """An answer was given, but something limits how far it can be trusted."""


class IdentificationWarning(UserWarning):
    """The data do not determine some parameter, or determine it only weakly."""


class BandwidthWarning(UserWarning):
    """A window holds too few rows, or a search ended at the edge of its grid."""


_Caught = list[tuple[str, type[Warning]]]
_collector: ContextVar[_Caught | None] = ContextVar("collector", default=None)


@contextmanager
def _collected() -> Iterator[_Caught]:
    """Hold back skel's own warnings, so that a worker can return them to its caller."""
    caught: _Caught = []
    token = _collector.set(caught)
    try:
        yield caught
    finally:
        _collector.reset(token)


def _warn(message: str, category: type[Warning]) -> None:
    """Warn, pointing at the first caller outside this package."""
    if (caught := _collector.get()) is not None:
        caught.append((message, category))
        return
    package = str(Path(__file__).parent)
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
