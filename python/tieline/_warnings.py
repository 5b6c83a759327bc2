"""The program's warnings, as Python's."""

import sys
import warnings
from collections.abc import Iterable
from types import FrameType

from .errors import TielineWarning


def warn_of(texts: Iterable[str], given: set[str]) -> None:
    """Of those that have not been `given` yet, at the line that called into the package."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame and frame.f_globals.get("__package__") == __package__:
        frame, level = frame.f_back, level + 1
    for text in texts:
        if text not in given:
            given.add(text)
            warnings.warn(TielineWarning(text), stacklevel=level)
