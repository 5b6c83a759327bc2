"""Eleven families of plants unlike the shipped ones. `plants.py DIR [SEED]` writes one of each.

Each family draws its sizes, weights and units from the seed.
"""

import sys
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import scipy.linalg as sl
from numpy.random import Generator


def spread(rng: Generator, low: float, high: float, size: Any = None) -> Any:
    return np.exp(rng.uniform(np.log(low), np.log(high), size))


def plant(
    time: str,
    agents: Sequence[tuple[Iterable[Any], Iterable[Any]]] = (),
    dt: float = 0.1,
    fraction: float | None = None,
    **matrices: Any,
) -> str:
    """`agents` lists each one's states and inputs, from 0."""
    text = f'dt = {dt}\n\n[plant]\ntime = "{time}"\n'
    for key, value in matrices.items():
        text += f"{key} = {np.array(value, int if key == 'mask' else float).tolist()}\n"
    for number, (states, inputs) in enumerate(agents):
        text += f'\n[[agent]]\nname = "a{number + 1}"\nstates = {[int(s) + 1 for s in states]}\n'
        text += f"inputs = {[int(i) + 1 for i in inputs]}\n"
    return text + (f"\n[risk]\nfraction = {fraction}\n" if fraction else "")


def uneven_weights(rng: Generator) -> str:
    """Microgrids whose owners care about very different things."""
    count, text = rng.integers(2, 6), ""
    for i in range(count):
        weights = np.array([1e6, 0.1, 1, 1]) * spread(rng, 1e-4, 1, 4) * spread(rng, 1e-2, 1)
        text += f'[[microgrid]]\nname = "m{i}"\nstate_weights = {weights.tolist()}\n'
        text += f"control_weight = {spread(rng, 1e-3, 10)}\nload_std = {spread(rng, 1, 30)}\n\n"
    return text + "".join(f'[[line]]\nbetween = ["m{rng.integers(i)}", "m{i}"]\n\n' for i in range(1, count))


def per_unit_areas(rng: Generator) -> str:
    """Areas as textbooks give them: per unit, with governors, lightly damped."""
    count, text = rng.integers(2, 5), f"dt = {rng.choice([0.05, 0.1, 0.2])}\n\n"
    for i in range(count):
        text += f'[[microgrid]]\nname = "m{i}"\narea_gain = {rng.uniform(80, 130)}\narea_time = {rng.uniform(18, 26)}\n'
        text += f"droop = {rng.uniform(2.4, 3.2)}\ndamping = 0.0083\nturbine_time = {rng.uniform(0.25, 0.4)}\n"
        text += "governor_time = 0.08\nload_std = 0.01\nstate_weights = [1, 0, 1, 1]\n\n"
    line = '[[line]]\nbetween = ["m{}", "m{}"]\ncoefficient = {}\n\n'
    return text + "".join(line.format(i - 1, i, rng.uniform(0.1, 0.3)) for i in range(1, count))


def servant(rng: Generator) -> str:
    """One agent bears the cost, and another, with next to none, has the only input."""
    a = [[rng.uniform(0.9, 0.995), rng.uniform(0.2, 1)], [0, rng.uniform(0.1, 0.8)]]
    return plant("discrete", [([0], []), ([1], [0])], a=a, b=[[0], [1]], q=np.diag([1, 0]), r=[[spread(rng, 0.01, 3)]])


def steam_water_battery(rng: Generator) -> str:
    """Two areas: a reheat turbine, and a hydro turbine beside a battery that starts idle."""
    names = ["f1", "valve", "chest", "reheat", "sum1", "tie", "f2", "gate", "droop", "water", "battery", "sum2"]
    x = dict(zip(names, np.eye(len(names))))
    row = {name: np.zeros(len(names)) for name in names}
    reheat, water, bias = rng.uniform(6, 10), rng.uniform(0.8, 1.5), 0.425
    row["valve"] = -(x["valve"] + x["f1"] / 2.4) / 0.08
    row["chest"] = (x["valve"] - x["chest"]) / 0.3
    row["reheat"] = (x["chest"] - x["reheat"]) / reheat
    row["gate"] = -(x["gate"] + x["f2"] / 2.4) / 0.2
    row["droop"] = (x["gate"] - x["droop"]) / 40
    opening = x["droop"] + (x["gate"] - x["droop"]) / 8
    row["water"] = (opening - x["water"]) * 2 / water
    row["battery"] = -x["battery"] / 0.1
    row["f1"] = (120 * (0.4 * x["chest"] + 0.6 * x["reheat"] - x["tie"]) - x["f1"]) / 30
    row["f2"] = (120 * (3 * x["water"] - 2 * opening + x["battery"] + x["tie"]) - x["f2"]) / 30
    row["tie"] = rng.uniform(0.05, 0.15) * (x["f1"] - x["f2"])
    row["sum1"], row["sum2"] = bias * x["f1"] + x["tie"], bias * x["f2"] - x["tie"]
    b = np.array([x["valve"] / 0.08, x["gate"] / 0.2, x["battery"] / 0.1]).T
    return plant("continuous", [(range(6), [0]), (range(6, 12), [1, 2])], a=list(row.values()), b=b,
                 q=np.diag(x["f1"] + x["f2"] + x["tie"] + x["sum1"] + x["sum2"]), r=np.diag(spread(rng, 0.3, 3, 3)),
                 noise_input=-4 * np.array([x["f1"], x["f2"]]).T, noise_std=[0.003, 0.003],
                 start=[0.03 * x["sum1"], 0.03 * x["sum2"], 0 * x["sum2"]])


def springs(rng: Generator) -> str:
    """Undamped masses on springs. Each hears its neighbours."""
    n = int(rng.integers(3, 9))
    near = np.eye(n) + np.eye(n, k=1) + np.eye(n, k=-1)
    b = np.vstack([np.zeros((n, n)), np.diag(spread(rng, 0.5, 2, n))])
    a = np.hstack([b @ (near - 3 * np.eye(n)), np.eye(2 * n, n)])
    return plant("continuous", [([i, n + i], [i]) for i in range(n)], a=a, b=b, q=np.eye(2 * n), r=10 * np.eye(n),
                 noise_input=b, mask=np.hstack([near, near]))


def creeping(rng: Generator) -> str:
    """Slightly unstable, with dear control, so the optimum is close to the edge of stability."""
    n = int(rng.integers(3, 6))
    a = rng.uniform(1.002, 1.02) * np.eye(n) + 0.01 * (np.eye(n, k=1) + np.eye(n, k=-1))
    return plant("discrete", [([i], [i]) for i in range(n)], a=a, b=np.eye(n), q=spread(rng, 1e-3, 0.1) * np.eye(n),
                 r=np.eye(n), mask=a != 0)


def pendulum(rng: Generator) -> str:
    """A pole on a cart, upright. Nothing is known that holds it."""
    length, ratio = rng.uniform(0.3, 1), rng.uniform(0.05, 0.4)
    a = [[0, 1, 0, 0], [0, 0, -9.81 * ratio, 0], [0, 0, 0, 1], [0, 0, 9.81 * (1 + ratio) / length, 0]]
    b = [[0], [1], [0], [-1 / length]]
    return plant("continuous", dt=0.02, a=a, b=b, q=np.diag([1, 0.1, 10, 0.1]), r=[[spread(rng, 0.01, 1)]],
                 noise_input=np.eye(4)[:, [1, 3]], noise_std=[0.1, 0.1])


def odd_units(rng: Generator) -> str:
    """A stable random plant under a risk bound, with states and inputs in units up to a million apart."""
    n, m = 6, 3
    a = rng.standard_normal((n, n))
    a *= rng.uniform(0.85, 0.98) / max(abs(np.linalg.eigvals(a)))
    s, t = spread(rng, 1e-3, 1e3, n), spread(rng, 1e-2, 1e2, m)
    return plant("discrete", [([2 * i, 2 * i + 1], [i]) for i in range(m)], fraction=0.7, a=s[:, None] * a / s,
                 b=s[:, None] * rng.standard_normal((n, m)) / t, q=np.diag(s**-2), r=np.diag(t**-2), noise_input=np.diag(s))


def rivals(rng: Generator) -> str:
    """Cheap inputs that all do nearly the same, so each agent's step is also the others'."""
    m = int(rng.integers(3, 6))
    a = sl.block_diag(rng.uniform(0.95, 0.995), 0.5 * np.eye(m))
    a[0, 1:] = rng.uniform(0.4, 0.6, m)
    agents = [([0, 1], [0])] + [([i + 1], [i]) for i in range(1, m)]
    return plant("discrete", agents, a=a, b=np.eye(m + 1)[:, 1:], q=np.diag([1] + [0] * m), r=np.diag(spread(rng, 0.01, 1, m)))


def idle_lag(rng: Generator) -> str:
    """A plant behind actuator lags that nothing moves until the gain does."""
    n = int(rng.integers(1, 4))
    core = rng.standard_normal((n, n))
    core -= (max(np.linalg.eigvals(core).real) + rng.uniform(0.05, 0.3)) * np.eye(n)
    rates = spread(rng, 1, 30, 2)
    a = sl.block_diag(core, -np.diag(rates))
    a[:n, n:] = rng.standard_normal((n, 2))
    return plant("continuous", a=a, b=np.eye(n + 2)[:, n:] * rates, q=np.diag([10] * n + [0, 0]), r=np.eye(2),
                 noise_input=np.eye(n + 2)[:, :n])


def several_unstable(rng: Generator) -> str:
    """One input against two or three unstable modes, with weights far apart."""
    poles = 1.05 + np.cumsum(rng.uniform(0.05, 0.12, rng.integers(2, 4)))
    a = np.diag([*poles, 0.5])
    return plant("discrete", a=a, b=np.ones((len(a), 1)), q=np.diag(spread(rng, 0.01, 100, len(a))), r=[[1]])


FAMILIES = [uneven_weights, per_unit_areas, servant, steam_water_battery, springs, creeping, pendulum, odd_units, rivals,
            idle_lag, several_unstable]

if __name__ == "__main__":
    folder, seed = Path(sys.argv[1]), int(sys.argv[2]) if len(sys.argv) > 2 else 1
    folder.mkdir(parents=True, exist_ok=True)
    for number, family in enumerate(FAMILIES):
        (folder / f"{family.__name__}-{seed}.toml").write_text(family(np.random.default_rng([seed, number])))
