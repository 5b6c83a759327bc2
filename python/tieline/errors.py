"""What Tieline raises, and what it warns with."""

from typing import Any

from ._words import in_python_words


class _InPythonWords(Exception):
    def __init__(self, *texts: object) -> None:
        super().__init__(*(in_python_words(text) if isinstance(text, str) else text for text in texts))


class InputError(_InPythonWords, ValueError):
    """Something that was asked for cannot be done. The program would end with code 2."""


class JobError(_InPythonWords, RuntimeError):
    """A sound job failed, such as learning that ends unstable. The program would end with code 1."""

    result: Any = None
    """The `Result` that it left, if it had figures to show."""


class TielineWarning(_InPythonWords, UserWarning):
    """A guess about the input, or a setting that does nothing."""
