"""Data frames, where the program reads tables from files."""

import csv
import io
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from .errors import InputError

Tables = dict[str, bytes]

# The keys that name the file of a table, and those that are a list of tables in a network file.
FILE_KEYS = {"load_profile", "file", "files", "candidates"}
ROW_KEYS = {"microgrid", "line", "load_step", "fault", "trip", "event", "noise", "unit", "agent", "constraint"}


def is_frame(value: Any) -> bool:
    return hasattr(value, "to_csv") and hasattr(value, "index")


def attach(frame: Any, tables: Tables) -> str:
    """Adds the frame to `tables` as CSV, and returns its file name. An index of times or names becomes a column."""
    frame = frame.to_frame() if frame.ndim == 1 else frame
    has_time = any(str(column).lower().startswith("time") for column in frame.columns)
    kind = frame.index.dtype.kind
    if any(frame.index.names):
        frame = frame.reset_index()
    elif kind in "fmM" and not has_time or kind == "O":
        frame = frame.rename_axis("name" if kind == "O" else "time").reset_index()
    durations = [column for column, dtype in frame.dtypes.items() if dtype.kind == "m"]
    frame = frame.assign(**{column: frame[column].dt.total_seconds() for column in durations})
    return attach_text(frame.to_csv(index=False), tables)


def attach_columns(columns: Mapping[str, Any], tables: Tables) -> str:
    """Does what `attach` does for a dict of columns, which stands for a frame where there is no pandas."""
    arrays = [np.asarray(column) for column in columns.values()]
    if len({array.shape for array in arrays}) != 1 or arrays[0].ndim != 1:
        raise InputError("the columns of a table must be lists of one length")
    text = io.StringIO()
    csv.writer(text).writerows([columns, *zip(*(array.tolist() for array in arrays), strict=True)])
    return attach_text(text.getvalue(), tables)


def attach_text(text: str, tables: Tables) -> str:
    name = f"frame-{zlib.crc32(text.encode()):08x}.csv"
    tables[name] = text.encode()
    return name


def without_frames(key: str, value: Any, tables: Tables, depth: int = 0) -> Any:
    """The value of a network's `key`, with each frame in it replaced by the file, rows or array that the key needs."""
    if is_frame(value):
        if key in FILE_KEYS:
            return attach(value, tables)
        if key not in ROW_KEYS or value.ndim == 1:
            return value.to_numpy()
        rows = value.reset_index() if any(value.index.names) else value
        return [row_of(row) for row in rows.astype(object).where(rows.notna(), None).to_dict("records")]
    # The native reader refuses values that are nested deeper.
    if depth < 8 and isinstance(value, Mapping):
        return {inner: without_frames(str(inner), item, tables, depth + 1) for inner, item in value.items()}
    if depth < 8 and isinstance(value, list | tuple) and key in ROW_KEYS:
        return [without_frames(key, item, tables, depth + 1) for item in value]
    return value


def row_of(cells: dict[str, Any]) -> dict[str, Any]:
    """Joins the columns `from` and `to`, which a table of lines has, into the key `between`."""
    if "from" in cells and "to" in cells:
        cells["between"] = [cells.pop("from"), cells.pop("to")]
    return cells
