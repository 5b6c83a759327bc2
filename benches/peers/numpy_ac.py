"""One rollout of four-dg under DAPI, in the NumPy model that the tests compare with."""

import runpy
from pathlib import Path
from time import perf_counter

from common import parser, report

ROOT = Path(__file__).parents[2]


def main() -> None:
    args, oracle = parser(__doc__, 4000).parse_args(), runpy.run_path(str(ROOT / "tests/oracle/ac.py"))
    grid = oracle["Grid"](ROOT / "topologies/four-dg.toml")
    ticks = oracle["simulate"](grid, oracle["Agents"](grid, "dapi"), args.ticks * grid.dt)
    next(ticks)  # The search for the operating point is not timed.
    start = perf_counter()
    for _ in ticks:
        pass
    report("numpy", args, perf_counter() - start)


if __name__ == "__main__":
    main()
