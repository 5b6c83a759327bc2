"""The types of the jobs' options, and their values as the simulator takes them."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from os import PathLike, fspath
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from . import _native
from ._faults import Fault
from ._frames import Tables, attach, attach_columns, attach_text, is_frame, without_frames
from ._results import Gain, Result
from .errors import InputError

AnyPath = str | PathLike[str]
AnyGain = Gain | ArrayLike | AnyPath
Load = Literal["all", "noise", "steps"]
Settings = str | Sequence[str] | Mapping[str, Any]
Faults = str | Sequence[str]
Names = str | Sequence[str]
# A data frame, a dict of columns, a path or a result; or a list of those.
Logs = Any


class SeveralGains(list[Any]):
    """The gains of `assess`. A plain list would be the rows of one matrix."""


def named_entries(given: Any) -> list[tuple[str | None, Any]]:
    """The controllers of `assess`, each with any name. They may come alone, in a list, or in a dict by their names."""
    if isinstance(given, Mapping):
        return [(str(name), own) for name, own in given.items()]

    def is_controller(own: Any) -> bool:
        return isinstance(own, str | PathLike | Result) or callable(own) or np.ndim(own) == 2

    is_list = isinstance(given, list | tuple) and all(map(is_controller, given))
    return [(None, own) for own in (given if is_list else [given]) if own is not None]


def named_values(options: Mapping[str, Any], tables: Tables) -> Iterator[tuple[str, Any]]:
    """The options as pairs. `None` and `False` leave an option out, a list repeats it, and a dict gives it once for each key.

    Frames go into `tables`.
    """
    for name, given in options.items():
        if given is None or isinstance(given, bool | np.bool_) and not given:
            continue
        if isinstance(given, SeveralGains):
            yield from ((name, gain_value(gain, name)) for gain in given)
        elif name in ("gain", "start"):
            yield name, gain_value(given, name)
        elif name in ("logs", "test"):
            yield from ((name, log_value(log, tables)) for log in ([given] if isinstance(given, Mapping) else listed(given)))
        elif name in ("alarm", "base") and isinstance(given, Mapping):
            yield from ((name, f"{signal}={size}") for signal, size in given.items())
        elif isinstance(given, Mapping):
            if name not in ("set", "vary", "require"):
                raise InputError(f"`{name}` takes no dict")
            for key, value in given.items():
                yield name, varied(key, value) if name == "vary" else setting(key, value, tables)
        else:
            yield from ((name, plain(value, tables)) for value in listed(given))


def listed(given: Any) -> list[Any]:
    is_one = (
        isinstance(given, str)
        or hasattr(given, "columns")
        or not isinstance(given, Iterable)
        or getattr(given, "ndim", 1) == 0
    )
    return [given] if is_one else list(given)


def plain(value: Any, tables: Tables) -> Any:
    if isinstance(value, Fault):
        tables |= value.tables
    if is_frame(value):
        return attach(value, tables)
    if isinstance(value, Result):
        return value.files
    if isinstance(value, PathLike):
        return fspath(value)
    if isinstance(value, bytes | tuple | dict):
        return repr(value)
    return value.item() if isinstance(value, np.generic | np.ndarray) and value.ndim == 0 else value


def log_value(log: Any, tables: Tables) -> Any:
    if isinstance(log, Result):
        text = log.files.get("log.csv") or log.files.get("trajectory.csv")
        if text is None:
            raise InputError("this result has no log; give that of `simulate`, or of learning from one run")
        return attach_text(text.decode(), tables)
    if isinstance(log, Mapping):
        return attach_columns(log, tables)
    if not is_frame(log) and not isinstance(log, str | PathLike):
        raise InputError(f"a log is a data frame, a dict of columns, a path or a result, not {type(log).__name__}")
    return plain(log, tables)


def gain_value(gain: Any, name: str) -> Any:
    if isinstance(gain, str | PathLike):
        return fspath(gain)
    if isinstance(gain, Gain):
        return gain.files["gain.json"]
    try:
        matrix = np.asarray(gain).astype(np.float64, casting="same_kind")
    except (TypeError, ValueError) as cause:
        help = "; only `simulate`, `assess`, `sweep` and `contingency` take a function" if callable(gain) else ""
        raise InputError(f"a gain is a Gain, a matrix, a name or a path, not {type(gain).__name__}{help}") from cause
    if not np.isfinite(matrix).all() or matrix.ndim > 2:
        raise InputError(f"the {name} is no matrix of finite numbers")
    return np.atleast_2d(matrix)


def setting(key: str, value: Any, tables: Tables) -> str | tuple[str, Any]:
    """One change for `--set`. A single value goes as text, so that its key decides whether 5 is a number or a name."""
    value = without_frames(str(key).rpartition(".")[2], value, tables)
    is_single = not isinstance(value, Mapping) and len(values := listed(value)) == 1 and values[0] is value
    return f"{key}={value_text(value)}" if is_single else (str(key), value)


def varied(key: str, values: Any) -> str:
    return f"{key}={','.join(map(value_text, listed(values)))}"


def value_text(value: Any) -> str:
    if isinstance(value, str | PathLike):
        return str(fspath(value))
    return "none" if value is None else _native.toml_value(value)
