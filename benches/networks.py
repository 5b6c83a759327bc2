"""Ordinary networks of microgrids with generating units. `networks.py COUNT SEED` prints one.

Figures are drawn from textbook ranges, and weights follow Bryson's rule.
"""

import json
import sys
from pathlib import Path
from typing import Any

import numpy as np
import tomllib
from numpy.random import Generator

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests/oracle"))
from units import Areas


def short(value: float) -> float:
    return float(f"{value:.3g}")


def draw(rng: Generator, low: float, high: float) -> float:
    return short(rng.uniform(low, high))


def inline(table: dict[str, Any]) -> str:
    return "  { " + ", ".join(f"{key} = {json.dumps(value)}" for key, value in table.items()) + " },\n"


def turbine(rng: Generator, kind: str, inertia: float) -> dict[str, float]:
    if kind == "reheat":
        times = {"turbine_time": draw(rng, 0.25, 0.4), "reheat_time": draw(rng, 5, 10)}
        return times | {"reheat_share": draw(rng, 0.25, 0.4)}
    if kind == "thermal":
        return {"turbine_time": draw(rng, 0.3, 0.8)}
    water = draw(rng, 0.8, 2)
    reset = (5 - 0.5 * (water - 1)) * water
    temporary_droop = (2.3 - 0.15 * (water - 1)) * water / (2 * inertia)
    return {"water_time": water, "reset_time": short(reset), "transient_time": short(reset * temporary_droop / 0.05)}


def microgrid(rng: Generator, name: str, base: float) -> str:
    """`base` is its rated power in MW."""
    inertia, damping, large = draw(rng, 3, 7), draw(rng, 0.8, 2), 0.03 * base
    kinds = rng.choice(["reheat", "hydro", "thermal"], rng.integers(1, 3), replace=False).tolist()
    units = []
    for kind in kinds:
        droop = short(50 * draw(rng, 0.04, 0.06) * len(kinds) / base)
        unit = {"kind": kind, "droop": droop, "share": 1 / len(kinds), "governor_time": draw(rng, 0.08, 0.25)}
        units.append(unit | turbine(rng, kind, inertia))
    if rng.random() < 0.4:
        battery = {"kind": "battery", "droop": short(1 / (0.15 * base)), "converter_time": draw(rng, 0.05, 0.2)}
        units.append(battery | {"control_weight": short(4 / large**2)})
    text = f'\n[[microgrid]]\nname = "{name}"\narea_gain = {short(50 / damping / base)}\n'
    text += f"area_time = {short(2 * inertia / damping)}\nload_std = {short(base * draw(rng, 0.005, 0.02))}\n"
    if rng.random() < 0.75:
        text += f"load_time = {draw(rng, 3, 30)}\n"
    text += f"state_weights = {[400.0, 0.0, short(large**-2), short((7 * large) ** -2)]}\n"
    return text + f"control_weight = {short(large**-2)}\nunit = [\n" + "".join(map(inline, units)) + "]\n"


def network(count: int, seed: int) -> str:
    """The text of a network that u = −0.01 ∫ACE holds."""
    rng = np.random.default_rng([count, seed])
    while True:
        bases = np.exp(rng.uniform(np.log(5), np.log(60), count))
        grids = "".join(microgrid(rng, f"m{number + 1}", base) for number, base in enumerate(bases))
        pairs = {(int(rng.integers(max(0, i - 3), i)), i) for i in range(1, count)}
        for _ in range(count // 3):
            first = int(rng.integers(count - 2))
            pairs.add((first, int(rng.integers(first + 2, min(count, first + 5)))))
        lines = ""
        for a, b in sorted(pairs):
            coefficient = short(draw(rng, 0.3, 0.9) * min(bases[a], bases[b]))
            damping = short(coefficient * draw(rng, 0.05, 0.15))
            lines += inline({"between": [f"m{a + 1}", f"m{b + 1}"], "coefficient": coefficient, "damping": damping})
        step = inline({"microgrid": "m1", "at": 1.0, "size": short(0.02 * bases[0])})
        text = f"line = [\n{lines}]\nload_step = [\n{step}]\n{grids}"
        areas = Areas(tomllib.loads(text))
        if np.isfinite(areas.evaluate(areas.pi(0, 0.01))[0]):
            return text


if __name__ == "__main__":
    print(network(int(sys.argv[1]), int(sys.argv[2])), end="")
