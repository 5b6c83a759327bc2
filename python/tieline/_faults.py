"""A fault from keywords."""

from collections.abc import Iterable
from os import PathLike, fspath
from typing import TYPE_CHECKING, Any

import numpy as np

from ._frames import Tables, attach, attach_text, is_frame
from .errors import InputError

if TYPE_CHECKING:
    from typing_extensions import Self


class Fault(str):
    """A fault of this `kind`, with the keys that a network file gives it. It is its own text form, and works wherever that does.

        Fault("loss", probability=0.2)
        Fault("cut", between=("mg2", "mg3"), from_=6.5, until=14)
        Fault("trace", file=frame)

    `from_` stands for `from`. A trace's `file` may be a data frame.
    """

    tables: Tables

    def __new__(cls, kind: str, **keys: Any) -> "Self":
        tables: Tables = {}
        if (events := keys.pop("events", None)) is not None:
            keys["file"] = events if is_frame(events) else events_file(events, tables)
            # The last of such events is meant to hold, as it does in a network file.
            keys.setdefault("repeat", None if is_frame(events) else False)
        given = [
            f"{key.removesuffix('_')}={value_text(value, tables)}" for key, value in keys.items() if value is not None
        ]
        fault = super().__new__(cls, ",".join([str(kind), *given]))
        fault.tables = tables
        return fault


def events_file(events: Iterable[tuple[float, float | str]], tables: Tables) -> str:
    return attach_text("".join(["time,delay (s)\n", *(f"{time},{delay}\n" for time, delay in events)]), tables)


def value_text(value: Any, tables: Tables) -> str:
    if is_frame(value):
        return attach(value, tables)
    if isinstance(value, bool | np.bool_):
        return str(value).lower()
    if isinstance(value, str | PathLike):
        text = str(fspath(value))
        quote = "'" if '"' in text else '"'
        return quote + text + quote if set(text) & set(",:/=") else text
    if isinstance(value, Iterable):
        parts = list(value)
        is_nested = any(isinstance(part, Iterable) and not isinstance(part, str) for part in parts)
        return ("/" if is_nested else ":").join(value_text(part, tables) for part in parts)
    if isinstance(value, int | float | np.number):
        return str(value)
    raise InputError(f"a fault cannot hold {value!r}, which is no number, name or list")
