"""Turns matrices, state-space systems and graphs into what a network file has."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import _native
from ._agents import Array
from .errors import InputError, import_extra, warn_once

Owners = Mapping[str, Mapping[str, Iterable[Any]]]

PLANT_MATRICES = {"a", "b", "c", "q", "r", "n", "noise_input", "mask", "start", "noise_covariance"}
MODEL_KEYS = {"A": "a", "B": "b", "Q": "q", "R": "r", "N": "n", "G": "noise_input", "K": "start"}
PLANT_LISTS = {"time", "noise_std", "measurement_std", "state_names", "input_names", "output_names", "y0", "u0"}
PLANT_LISTS |= {"control_limit", "ramp_limit", "frequencies", "frequency_scale", "disturbances", "noise_third_moment"}
PLANT_LISTS |= {"tie_flows", "bias"}


def matrix(key: str, given: ArrayLike) -> Array:
    """Converts the value of `key` to a matrix. A vector is a column of `b`, `n` and `noise_input`, and otherwise a row."""
    try:
        values = np.asarray(given.toarray() if hasattr(given, "toarray") else given)
        values = values.astype(np.float64, casting="same_kind")
    except (TypeError, ValueError) as cause:
        raise InputError(f"`{key}` is no matrix of real numbers: {cause}") from None
    if values.ndim > 2:
        raise InputError(f"`{key}` has the shape {values.shape}, and a matrix has two axes")
    return values[:, None] if values.ndim == 1 and key in ("b", "n", "noise_input") else np.atleast_2d(values)


def keys_of_model(model: Mapping[str, Any]) -> dict[str, Any]:
    """The keys that the arrays of `Network.model` stand for. Any further keys stay as they are."""
    keys = {key: model[name] for name, key in MODEL_KEYS.items() if name in model}
    keys["noise_std"] = np.ravel(model["noise_std"]) if "noise_std" in model else None
    c, v = np.asarray(model.get("C", np.eye(len(model["A"])))), np.asarray(model.get("V", 0))
    if v.any() or not np.array_equal(c, np.eye(c.shape[1])):
        keys |= {"c": c, "measurement_std": np.sqrt(v.diagonal()) if v.any() else None}
    named = ["state_names", "input_names", *["output_names"] * ("c" in keys)]
    labels = {key: [str(name) for name in model.get(key, [])] for key in named}
    names = [name for names in labels.values() for name in names]
    keys |= labels if all(labels.values()) and len(set(names)) == len(names) else {}
    is_derived = re.compile(r"[A-Z](_reduced)?|.*_names|convention").fullmatch
    return keys | {key: value for key, value in model.items() if key not in keys and not is_derived(key)}


def plant_keys(keys: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """Splits the keys into those of `[plant]` and the other keys of the file."""
    given = {key: value for key, value in keys.items() if value is not None}
    plant: dict[str, Any] = {key: matrix(key, given.pop(key)) for key in list(given) if key in PLANT_MATRICES}
    plant |= {key: given.pop(key) for key in list(given) if key in PLANT_LISTS}
    if isinstance(given.get("dt"), np.ndarray) and given["dt"].size == 1:
        given["dt"] = np.ravel(given["dt"])[0]
    if capitalised := next((key for key in given if key.lower() in PLANT_MATRICES), None):
        raise InputError(f"there is no option `{capitalised}`; did you mean `{capitalised.lower()}`?")
    return plant, given


def count_outputs_from_one(plant: dict[str, Any], count: int) -> None:
    """Converts the positions of outputs in a plant's keys, counted from 0, to those of a file. Names stay as they are."""
    for key in filter(plant.__contains__, ("frequencies", "tie_flows")):
        listed = [plant[key]] if np.ndim(plant[key]) == 0 else list(plant[key])
        if unknown := [output for output in listed if not isinstance(output, str) and output not in range(count)]:
            raise InputError(f"the plant has no output {unknown[0]}, of {count}; `{key}` counts from 0")
        plant[key] = [output if isinstance(output, str) else output + 1 for output in listed]


def plant_file(keys: Mapping[str, Any], agents: Owners | None) -> dict[str, Any]:
    plant, given = plant_keys(keys)
    if "a" not in plant or "b" not in plant:
        raise InputError("a plant needs `a` and `b`")
    counts = {"states": len(plant["a"]), "inputs": plant["b"].shape[1], "outputs": len(plant.get("c", plant["a"]))}
    channels = plant.get("noise_input", plant["a"]).shape[1]
    for weight, count in [("q", counts["states"]), ("r", counts["inputs"])]:
        if np.size(plant.setdefault(weight, 1)) == 1:
            plant[weight] = plant[weight] * np.eye(count)
    for key, count in [("noise_std", channels), ("measurement_std", counts["outputs"])]:
        if isinstance(plant.get(key), Real):
            plant[key] = [plant[key]] * count
    count_outputs_from_one(plant, counts["outputs"])
    if agents is not None:
        given["agent"] = agent_tables(agents)
        check_owners(given["agent"], counts, ["inputs", "outputs" if "c" in plant else "states"])
    return {**given, "plant": plant}


def agent_tables(agents: Owners) -> list[dict[str, Any]]:
    try:
        return [
            {"name": name, **{key: [index + 1 for index in indices] for key, indices in owned.items()}}
            for name, owned in agents.items()
        ]
    except (AttributeError, TypeError):
        example = "{'left': {'states': [0, 1], 'inputs': [0]}}"
        raise InputError(f"give `agents` as a dict of what each owns, as in {example}") from None


def check_owners(tables: list[dict[str, Any]], counts: Mapping[str, int], complete: Sequence[str]) -> None:
    """Checks that each signal has one owner. The file's reader does too, but its messages count from 1."""
    for key, count in counts.items():
        owned = Counter(number - 1 for table in tables for number in table.get(key, []))
        flaws = [f"has no {key[:-1]} {index}, of {count}" for index in owned if index not in range(count)]
        flaws += [f"has two owners of {key[:-1]} {index}" for index, owners in owned.items() if owners > 1]
        if key in complete and (owned or key == "inputs"):
            flaws += [f"has no owner of {key[:-1]} {index}" for index in range(count) if index not in owned]
        if flaws:
            raise InputError(f"the plant {flaws[0]}; `agents` counts from 0, and gives each to one agent")


def statespace_keys(system: Any, dt: float | None) -> dict[str, Any]:
    """The keys for a system of python-control or SciPy. In continuous time, its `dt` is 0 or `None`."""
    try:
        a, b, c, d, own_dt = system.A, system.B, matrix("c", system.C), system.D, system.dt
    except AttributeError:
        raise InputError(
            f"a {type(system).__name__} is no state-space system; convert it, as with `control.ss`"
        ) from None
    if np.any(d):
        raise InputError("the system has a direct term D, but an agent measures before it acts; set D to zero")
    if own_dt and own_dt is not True:
        if dt not in (None, own_dt):
            raise InputError(f"the system has a tick of {own_dt} s, and `dt` is {dt}; leave `dt` out")
        dt = own_dt
    if dt is None:
        warn_once([guessed_dt_warning(matrix("a", a), is_discrete=bool(own_dt))], set())
    keys = {"a": a, "b": b, "time": "discrete" if own_dt else "continuous", "dt": dt}
    labelled = ["state", "input"]
    if not np.array_equal(c, np.eye(c.shape[1])):
        keys["c"] = c
        labelled.append("output")
    labels = {f"{kind}_names": getattr(system, f"{kind}_labels", []) for kind in labelled}
    names = [name for names in labels.values() for name in names]
    return keys | (labels if names and len(set(names)) == len(names) else {})


def guessed_dt_warning(a: Array, is_discrete: bool) -> str:
    text = "the system has no length of a tick, so `dt` is taken as 0.1 s; give `dt`"
    fastest = 0 if is_discrete or not np.isfinite(a).all() else abs(np.linalg.eigvals(a)).max(initial=0)
    return text + (
        f". Its fastest mode, of {fastest:.3g} rad/s, needs {0.1 / fastest:.1g} s or less" if fastest > 1 else ""
    )


def statespace(model: Mapping[str, Any], is_closed: bool, has_disturbances: bool) -> Any:
    """The model for python-control, in the reduced states: without each island's sum of tie flows, which never changes."""
    a, b, c, g, k = (model[f"{name}_reduced"] for name in "ABCGK")
    inputs, outputs = list(model["input_names"]), list(model["output_names"])
    if is_closed:
        a, b, c = a - b @ k, g, np.vstack([c, -k])
        inputs, outputs = list(model["disturbance_names"]), outputs + inputs
    elif has_disturbances:
        b, inputs = np.hstack([b, g]), inputs + list(model["disturbance_names"])
    names = {"states": model["reduced_state_names"], "inputs": inputs, "outputs": outputs}
    return import_extra("control").ss(a, b, c, 0, model["dt"].item(), **{kind: dotless(names[kind]) for kind in names})


def dotless(labels: Iterable[str]) -> list[str]:
    """Unique names without dots, since python-control reads a dot as parting a system from its signal."""
    names: dict[str, None] = {}
    for label in labels:
        name = str(label).replace(".", "_")
        while name in names:
            name += "_"
        names[name] = None
    return list(names)


def graphml(graph: Any) -> str:
    networkx = import_extra("networkx")
    if not isinstance(graph, networkx.Graph):
        raise InputError(f"a {type(graph).__name__} is no NetworkX graph")
    if len({str(node) for node in graph}) < len(graph):
        raise InputError("two nodes have the same name as text; relabel them")
    plain = networkx.MultiDiGraph() if graph.is_directed() else networkx.MultiGraph()
    plain.add_nodes_from((str(node), attributes(keys)) for node, keys in graph.nodes(data=True))
    plain.add_edges_from((str(first), str(second), attributes(keys)) for first, second, keys in graph.edges(data=True))
    return "\n".join(networkx.generate_graphml(plain))


def attributes(keys: Mapping[Any, Any]) -> dict[str, str | float | bool]:
    """The attributes of a node or an edge. GraphML has no lists, so a list is written as in a network file."""

    def plain(key: Any, value: Any) -> str | float | bool:
        if isinstance(value, str | bool):
            return value
        if isinstance(value, Real) and key not in ("name", "label"):
            return float(value)
        return _native.toml_value(value) if key in ("state_weights", "unit") else str(value)

    return {str(key): plain(key, value) for key, value in keys.items() if value is not None}
