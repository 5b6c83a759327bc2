"""Turns matrices, state-space systems and graphs into what a network file has."""

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import _native
from ._agents import Array
from ._extras import needed
from .errors import InputError

Owners = Mapping[str, Mapping[str, Sequence[int]]]

PLANT_MATRICES = {"a", "b", "c", "q", "r", "n", "noise_input", "mask", "start"}
PLANT_LISTS = {"time", "noise_std", "measurement_std", "state_names", "input_names", "output_names"}


def matrix(key: str, given: ArrayLike) -> Array:
    """A vector is a column of `b`, `n` and `noise_input`, and otherwise a row."""
    try:
        values = np.asarray(given.toarray() if hasattr(given, "toarray") else given)
        values = values.astype(np.float64, casting="same_kind")
    except (TypeError, ValueError) as cause:
        raise InputError(f"`{key}` is no matrix of real numbers: {cause}") from None
    if values.ndim > 2:
        raise InputError(f"`{key}` has the shape {values.shape}, and a matrix has two axes")
    return values[:, None] if values.ndim == 1 and key in ("b", "n", "noise_input") else np.atleast_2d(values)


def plant_file(keys: Mapping[str, Any], agents: Owners | None) -> dict[str, Any]:
    """The keys of `[plant]` go there, and the others to the top."""
    given = {key: value for key, value in keys.items() if value is not None}
    plant: dict[str, Any] = {key: matrix(key, given.pop(key)) for key in list(given) if key in PLANT_MATRICES}
    plant |= {key: given.pop(key) for key in list(given) if key in PLANT_LISTS}
    for weight, weighed, axis in [("q", "a", 0), ("r", "b", 1)]:
        if weight not in plant and weighed in plant:
            plant[weight] = np.eye(plant[weighed].shape[axis])
    if agents is not None:
        given["agent"] = agent_tables(agents)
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


def statespace_keys(system: Any, dt: float | None) -> dict[str, Any]:
    """Of python-control's, whose `dt` is 0 in continuous time; or of SciPy's, where it is `None`."""
    try:
        a, b, c, d, own_dt = system.A, system.B, matrix("c", system.C), system.D, system.dt
    except AttributeError:
        raise InputError(f"a {type(system).__name__} is no state-space system with A, B, C, D and dt") from None
    if np.any(d):
        raise InputError("the system has a direct term D, but an agent measures before it acts; set D to zero")
    if own_dt and own_dt is not True:
        if dt not in (None, own_dt):
            raise InputError(f"the system has a tick of {own_dt} s, and `dt` is {dt}; leave `dt` out")
        dt = own_dt
    keys = {"a": a, "b": b, "time": "discrete" if own_dt else "continuous", "dt": dt}
    labelled = ["state", "input"]
    if not np.array_equal(c, np.eye(c.shape[1])):
        keys["c"] = c
        labelled.append("output")
    labels = {f"{kind}_names": getattr(system, f"{kind}_labels", []) for kind in labelled}
    names = [name for names in labels.values() for name in names]
    return keys | (labels if names and len(set(names)) == len(names) else {})


def graphml(graph: Any) -> str:
    networkx = needed("networkx")
    if not isinstance(graph, networkx.Graph):
        raise InputError(f"a {type(graph).__name__} is no NetworkX graph")
    if len({str(node) for node in graph}) < len(graph):
        raise InputError("two nodes have the same name as text; relabel them")
    plain = networkx.MultiDiGraph() if graph.is_directed() else networkx.MultiGraph()
    plain.add_nodes_from((str(node), attributes(keys)) for node, keys in graph.nodes(data=True))
    plain.add_edges_from((str(first), str(second), attributes(keys)) for first, second, keys in graph.edges(data=True))
    return "\n".join(networkx.generate_graphml(plain))


def attributes(keys: Mapping[Any, Any]) -> dict[str, str | float | bool]:
    """GraphML has no lists, so those of a profile are written as in a network file."""

    def plain(key: Any, value: Any) -> str | float | bool:
        if isinstance(value, str | bool):
            return value
        if isinstance(value, Real) and key not in ("name", "label"):
            return float(value)
        return _native.toml_value(value) if key in ("state_weights", "unit") else str(value)

    return {str(key): plain(key, value) for key, value in keys.items() if value is not None}
