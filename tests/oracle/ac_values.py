"""Rewrites five.json in tests/samples/ac: what ac.py gives for five.toml under a delay and a cut, and its margins."""
import json
import pathlib

import ac
import numpy as np

FOLDER = pathlib.Path(__file__).parents[1] / "samples/ac"
TICKS = (0, 60, 205, 305, 410, 505, 610, 705, 810, 1000)
CUT = {"between": ["a", "b"], "from": 1.5, "until": 4.5}


def signals(grid, x):
    (slip, voltage), n = grid.droop(x), grid.size
    values = {"frequency_deviation": slip / 2 / np.pi, "voltage": voltage}
    values |= {"power": x[n:2 * n], "reactive_power": x[2 * n:3 * n]}
    return {name: [float(f"{value:.8g}") for value in own] for name, own in values.items()}


def values(name):
    grid = ac.Grid(FOLDER / "five.toml")
    states = list(ac.simulate(grid, ac.Agents(grid, name), 10, delay=0.03, cuts=[CUT]))
    # The margins are those of the network as it starts.
    grid.connect(0)
    agents = ac.Agents(grid, name, delay_own=True)
    a, b = ac.linearise(grid, agents, ac.operating_point(grid, agents))
    return {
        "with_faults": {f"{tick * grid.dt:.2f}": signals(grid, states[tick]) for tick in TICKS},
        "spectral_radius": ac.spectral_radius(a, b),
        "delay_margin": ac.delay_margin(a, b, grid.dt)[0],
    }


(FOLDER / "five.json").write_text(json.dumps({name: values(name) for name in ("dapi", "pinned")}) + "\n")
