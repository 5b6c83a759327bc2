"""What Tieline raises, and what it warns with."""

import importlib
import sys
import warnings
from collections.abc import Iterable
from types import FrameType, ModuleType
from typing import Any

__all__ = ["InputError", "JobError", "TielineWarning"]


class InputError(ValueError):
    """Something that was asked for cannot be done. The program would end with code 2."""


class JobError(RuntimeError):
    """A valid job failed, such as learning that ends unstable. The program would end with code 1."""

    result: Any = None
    """The `Result` that the job left, if it had figures to show."""


class TielineWarning(UserWarning):
    """A guess about the input, or a setting that does nothing."""


def warn_once(texts: Iterable[str], warned: set[str]) -> None:
    """Issues each text that is not yet in `warned`, and adds it there. The warning points at the user's line."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame and frame.f_globals.get("__package__") == __package__:
        frame, level = frame.f_back, level + 1
    for text in texts:
        if text not in warned:
            warned.add(text)
            warnings.warn(TielineWarning(text), stacklevel=level)


def import_extra(module: str) -> ModuleType:
    """Imports an optional package, or says which of Tieline's extras installs it."""
    try:
        return importlib.import_module(module)
    except ImportError as cause:
        extra = module.partition(".")[0]
        raise ImportError(f"this needs {extra}: install it, or Tieline's extra `{extra}`") from cause
