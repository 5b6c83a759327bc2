"""Reads the program's CSV files."""

import csv
import io
from typing import Any

import numpy as np
from numpy.typing import NDArray

# Names may look like numbers, and must stay text.
NAME_COLUMNS = {"from", "to", "input", "output"}
# The files write a boolean as 1 and 0, or as true and false.
BOOLEAN_COLUMNS = {"stable", "feasible", "efficient", "rolled_back"}


def columns_of(content: bytes) -> dict[str, NDArray[Any]]:
    rows = csv.reader(io.StringIO(content.decode(), newline=""))
    headings = [unguarded(heading) for heading in next(rows)]
    cells = list(zip(*rows, strict=True)) or [()] * len(headings)
    return {heading: column(heading, texts) for heading, texts in zip(headings, cells, strict=True)}


def column(heading: str, texts: tuple[str, ...]) -> NDArray[Any]:
    if heading in BOOLEAN_COLUMNS:
        booleans = np.array([text in ("1", "true") for text in texts], dtype=bool)
        return booleans if all(texts) else np.where([bool(text) for text in texts], booleans, np.nan)
    for kind in () if heading in NAME_COLUMNS else (np.int64, np.float64):
        try:
            return np.array([text or "nan" for text in texts], dtype=kind)
        except (ValueError, OverflowError):
            continue
    return np.array([unguarded(text) for text in texts], dtype=str)


def unguarded(text: str) -> str:
    """Removes the apostrophe that keeps a spreadsheet from running a name as a formula."""
    return text[1:] if text.startswith("'") and text[1:].lstrip().startswith(tuple("=+-@")) else text


def quality_columns(figures: dict[str, dict[str, float | None]]) -> dict[str, NDArray[Any]]:
    rows = list(figures.values())
    columns = {key: np.array([row[key] for row in rows], dtype=np.float64) for key in rows[0]}
    return {"microgrid": np.array(list(figures)), **columns}


def frame_of(columns: dict[str, NDArray[Any]], index: str | None = None) -> Any:
    try:
        import pandas
    except ImportError:
        return columns
    # Only pandas' nullable type can hold a boolean that is not known.
    nullable = {name: "boolean" for name in BOOLEAN_COLUMNS & columns.keys() if columns[name].dtype != bool}
    frame = pandas.DataFrame(columns).astype(nullable)
    return frame.set_index(index) if index else frame
