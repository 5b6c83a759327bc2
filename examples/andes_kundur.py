"""Closes Tieline's loop around ANDES's nonlinear model of Kundur's grid, and shows what a lossy link does there.

It needs `pip install andes==2.0.0`, and takes a minute or two. Each of the two areas measures its frequency in Hz, its
mechanical power and its export in MW, and its integral of the area control error in MW·s. It commands its governors.
"""

from typing import Any

import andes
import numpy as np
from numpy.typing import NDArray

import tieline

Array = NDArray[np.float64]

DT, SUBSTEPS, BIAS = 0.2, 2, 600.0
# The loads at buses 7 and 8 wander by so many MW, with a memory of so many seconds.
LOAD_STD, LOAD_TIME = 3.0, 5.0
START = np.kron(np.eye(2), [[0, 0, 0, 0.03]])
# The best gain for a linear model of this grid. Unlike the start gain, it uses the link between the areas.
COOPERATIVE = np.array(
    [
        [2593.4, 9.856, 0.405, 1.850, 860.7, -1.865, -0.405, -0.108],
        [951.3, -1.431, -0.353, 0.031, 2884.3, 10.30, 0.353, 1.968],
    ]
)


def initialised_grid() -> Any:
    """With loads of constant power, and a fixed step."""
    andes.config_logger(40, file=False)
    grid = andes.load(andes.get_case("kundur/kundur_full.xlsx"), setup=False, no_output=True, default_config=True)
    grid.setup()
    # The case would trip a tie-line at 2 s.
    grid.Toggle.u.v[:] = 0
    for key, value in {"p2p": 1, "p2i": 0, "p2z": 0, "q2q": 1, "q2i": 0, "q2z": 0, "pq2z": 0}.items():
        setattr(grid.PQ.config, key, value)
    grid.PFlow.config.tol = 1e-12
    grid.PFlow.run()
    for key, setting in {"no_tqdm": 1, "save_every": 0, "tstep": DT / SUBSTEPS, "linesearch": 0, "tol": 1e-2}.items():
        setattr(grid.TDS.config, key, setting)
    grid.TDS.init()
    return grid


class Kundur:
    """Its measurements are deviations from the power flow."""

    def __init__(self) -> None:
        self.grid = grid = initialised_grid()
        area = dict(zip(grid.Bus.idx.v, grid.Bus.area.v, strict=True))

        def members(buses: list[int]) -> Array:
            return np.array([[area[bus] == number for bus in buses] for number in (1, 2)], float)

        self.machines, governors = members(grid.GENROU.bus.v), members(grid.GENROU.get("bus", grid.TGOV1.syn.v))
        self.shares = (governors / governors.sum(1, keepdims=True)).T
        self.loads = [list(grid.PQ.bus.v).index(bus) for bus in (7, 8)]
        self.ties = [line for line in range(grid.Line.n) if area[grid.Line.bus1.v[line]] != area[grid.Line.bus2.v[line]]]
        self.orders, self.demand = grid.TGOV1.pref0.v.copy(), grid.PQ.Ppf.v[self.loads].copy()
        self.reset(0)
        self.rest = self.meters()

    def meters(self) -> Array:
        grid, inertia = self.grid, self.machines * self.grid.GENROU.M.v
        frequency = inertia @ grid.GENROU.omega.v / inertia.sum(1) * grid.config.freq
        # Both areas read one meter. With one at each end, the losses would leave an error in frequency.
        flow = grid.Line.a1.e[self.ties].sum() * grid.config.mva
        return np.column_stack([frequency, self.machines @ grid.GENROU.tm.v * grid.config.mva, [flow, -flow]])

    def reset(self, seed: int) -> Array:
        self.grid.PQ.Ppf.v[self.loads], self.grid.TGOV1.pref0.v[:] = self.demand, self.orders
        self.grid.TDS.reinit()
        self.grid.TDS.fg_update(self.grid.exist.pflow_tds)
        self.generator, self.steps = np.random.default_rng(seed), 0
        self.load, self.ace, self.integral = np.zeros((3, 2))
        return np.zeros(8)

    def step(self, u: Array) -> Array:
        grid, memory = self.grid, np.exp(-DT / LOAD_TIME)
        self.load = memory * self.load + LOAD_STD * np.sqrt(1 - memory**2) * self.generator.standard_normal(2)
        grid.PQ.Ppf.v[self.loads] = self.demand + self.load / grid.config.mva
        grid.TGOV1.pref0.v[:] = self.orders + self.shares @ u / grid.config.mva
        grid.TDS.h = DT / SUBSTEPS
        for _ in range(SUBSTEPS):
            self.steps += 1
            grid.dae.set_t(self.steps * DT / SUBSTEPS)
            if not grid.TDS.itm_step():
                raise RuntimeError("ANDES has found no solution")
        y = self.meters() - self.rest
        ace = y[:, 2] + BIAS * y[:, 0]
        self.ace, self.integral = ace, self.integral + DT * (self.ace + ace) / 2
        return np.column_stack([y, self.integral]).ravel()


network = tieline.Network.from_simulator(
    Kundur,
    dt=DT,
    q=[4e5, 0, 1, 0.02] * 2,
    r=1,
    start=START,
    agents={"west": {"outputs": range(4), "inputs": [0]}, "east": {"outputs": range(4, 8), "inputs": [1]}},
    output_names=["frequency", "generation", "tie_flow", "ace_integral"] * 2,
    frequencies=[0, 4],
)

if __name__ == "__main__":
    lossy = network.with_fault("loss,probability=0.3")
    cases = {
        "start gain": (network, START),
        "cooperative gain": (network, COOPERATIVE),
        "  with 30 % of messages lost": (lossy, COOPERATIVE),
        "  and the last message held": (lossy.with_setting("communication.hold_for=2"), COOPERATIVE),
    }
    for name, (case, gain) in cases.items():
        test = case.simulate(gain, seconds=400, seed=77, progress=False)
        nadir = min(area["nadir"] for area in test.frequency.values())
        print(f"{name:30} cost {test.cost:6.1f}, nadir {1e3 * nadir:5.1f} mHz")
