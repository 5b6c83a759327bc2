"""What Tieline raises, and what it warns with."""

from typing import Any


class InputError(ValueError):
    """Something that was asked for cannot be done. The program would end with code 2."""


class JobError(RuntimeError):
    """A sound job failed, such as learning that ends unstable. The program would end with code 1."""

    result: Any = None
    """The `Result` that it left, if it had figures to show."""


class TielineWarning(UserWarning):
    """A guess about the input, or a setting that does nothing."""
