"""A load step in ANDES's full nonlinear model: `andes_step.py RAW DYR BUS MW`.

It prints the nadir of the mean frequency, its value 40 s after the step, and the seconds that the simulation took.
Loads draw constant power, and the files' own events are off.
"""

import json
import sys
from time import perf_counter

import andes
import numpy as np


def main(raw: str, dyr: str, bus: int, size: float) -> None:
    andes.config_logger(50)
    grid = andes.load(raw, addfile=dyr, setup=False, no_output=True, default_config=True)
    grid.add("PQ", {"idx": "step", "bus": bus, "Vn": grid.Bus.get("Vn", bus), "p0": 0, "q0": 0})
    grid.setup()
    grid.Toggle.u.v[:] = 0
    for key, value in {"p2p": 1, "p2i": 0, "p2z": 0, "q2q": 1, "q2i": 0, "q2z": 0, "pq2z": 0}.items():
        setattr(grid.PQ.config, key, value)
    grid.PFlow.run()
    grid.TDS.config.no_tqdm, grid.TDS.config.tf = 1, 1
    start = perf_counter()
    grid.TDS.run()
    grid.PQ.Ppf.v[grid.PQ.idx2uid("step")] += size / grid.config.mva
    grid.TDS.config.tf = 41
    if not grid.TDS.run() or grid.dae.t < 41:
        sys.exit("the simulation did not finish")
    seconds = perf_counter() - start
    machines = [model for model in (grid.GENCLS, grid.GENROU) if model.n]
    speeds = np.hstack([grid.dae.ts.x[:, model.omega.a] for model in machines])
    inertias = np.concatenate([model.M.v for model in machines])
    mean = (np.average(speeds, 1, inertias) - 1) * grid.config.freq * 1000
    print(json.dumps({"nadir": mean.min(), "final": mean[-1], "seconds": seconds}))


if __name__ == "__main__":
    main(sys.argv[1], sys.argv[2], int(sys.argv[3]), float(sys.argv[4]))
