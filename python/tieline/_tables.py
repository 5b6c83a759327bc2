"""Reads the program's CSV files."""

import csv
import io
from typing import Any

import numpy as np
from numpy.typing import NDArray

# These hold names, which may look like numbers.
WORDS = {"from", "to"}


def columns_of(content: bytes) -> dict[str, NDArray[Any]]:
    rows = csv.reader(io.StringIO(content.decode(), newline=""))
    headings = [unguarded(heading) for heading in next(rows)]
    cells = list(zip(*rows, strict=True)) or [()] * len(headings)
    return {heading: column(heading, texts) for heading, texts in zip(headings, cells, strict=True)}


def column(heading: str, texts: tuple[str, ...]) -> NDArray[Any]:
    for kind in () if heading in WORDS else (np.int64, np.float64):
        try:
            return np.array([text or "nan" for text in texts], dtype=kind)
        except (ValueError, OverflowError):
            continue
    return np.array([unguarded(text) for text in texts], dtype=str)


def unguarded(text: str) -> str:
    """Without the mark that keeps a spreadsheet from running a name as a formula."""
    return text[1:] if text.startswith("'") and text[1:].lstrip().startswith(tuple("=+-@")) else text


def frame_of(columns: dict[str, NDArray[Any]]) -> Any:
    try:
        import pandas
    except ImportError:
        return columns
    return pandas.DataFrame(columns)
