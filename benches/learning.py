"""Learns unfamiliar plants with the default settings, judges each gain exactly, and prints a table.

    learning.py [FIRST_SEED LAST_SEED [NAME ...]]

It needs NumPy and SciPy, and a release build or the program's path in TIELINE. The exit code is 1 if a run says
`converged` more than 3 % off.
"""

import json
import os
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from statistics import mean, median
from typing import Any

import numpy as np
from networks import network
from plants import FAMILIES

ROOT = Path(__file__).resolve().parents[1]
PROGRAM = os.environ.get("TIELINE", str(ROOT / "target/release/tieline"))
BUDGET = 100_000
# Networks with generating units are far harder than the rest, so they have a total of their own.
ORDINARY = "units"


@dataclass
class Case:
    name: str
    seed: int
    network: str
    budget: int = BUDGET


@dataclass
class Result:
    stop: str
    rollouts: int
    # Shares above the optimum and the worst bound; infinite for an unstable gain.
    cost: float
    excess: float
    # The learner's own estimate of the first, and its standard error.
    gap: float
    gap_error: float
    plant_hours: float


def tieline(folder: str, arguments: str) -> Any:
    command = [PROGRAM, *arguments.split(), "--json", "--out", "out"]
    return json.loads(subprocess.run(command, capture_output=True, cwd=folder, check=False).stdout)


def judge(case: Case) -> Result:
    with tempfile.TemporaryDirectory() as folder:
        (Path(folder) / "n.toml").write_text(case.network)
        optimum = tieline(folder, "solve n.toml --no-margins")["cost"]
        learned = tieline(folder, f"learn n.toml --budget {case.budget} --seed {case.seed} --threads 1 --no-margins")
    check = learned["check"]
    cost = excess = np.inf
    if check["cost"] is not None:
        assert check["method"] == "exact"
        bounded = [(check["risk"], check["bound"])]
        bounded += [(other["value"], other["bound"]) for other in check.get("constraints", [])]
        cost = check["cost"] / optimum - 1
        excess = max((value / bound - 1 for value, bound in bounded if bound is not None), default=0)
    gap, error = (np.nan if learned[key] is None else learned[key] for key in ("gap", "gap_error"))
    result = Result(learned["stop"], learned["rollouts"], cost, excess, gap, error, learned["plant_seconds"] / 3600)
    if max(cost, excess) > 0.01:
        print(f"{case.name}, seed {case.seed}: {result}", file=sys.stderr)
    return result


def cases(seeds: range) -> list[Case]:
    found = [
        Case(family.__name__, seed, family(np.random.default_rng([seed, number])))
        for number, family in enumerate(FAMILIES)
        for seed in seeds
    ]
    for path in sorted((ROOT / "tests/samples/learning").glob("*.toml")):
        found += [Case(path.stem, seed, path.read_text()) for seed in seeds[:5]]
    for name, budget in (("six", 15_000), ("mixed", 60_000), ("platoon", BUDGET)):
        found += [Case(name, seed, (ROOT / f"topologies/{name}.toml").read_text(), budget) for seed in seeds]
    chain = subprocess.check_output([PROGRAM, "generate", "chain", "--size", "60"], text=True)
    found.append(Case("chain-60", seeds[0], chain, 20_000))
    return found + [Case(f"{ORDINARY}-{size}", seed, network(size, seed)) for size in range(2, 7) for seed in seeds[:4]]


def row(name: str, results: list[Result]) -> str:
    within = [sum(max(result.cost, result.excess) <= share for result in results) for share in (0.01, 0.02)]
    converged = sum(result.stop == "converged" for result in results)
    covered = sum(abs(result.cost - result.gap) <= 2 * result.gap_error for result in results)
    shares = [
        max(result.cost for result in results),
        max(0, *(result.excess for result in results)),
        mean(result.cost for result in results),
        mean(result.gap for result in results),
    ]
    medians = [median(result.rollouts for result in results), median(result.plant_hours for result in results)]
    cells = [name, len(results), *within, converged, *(f"{figure:,.0f}" for figure in medians)]
    return "| " + " | ".join(map(str, [*cells, *(f"{100 * share:.2f}" for share in shares), covered])) + " |"


def main() -> int:
    first, last = map(int, sys.argv[1:3] or (1, 10))
    chosen = [case for case in cases(range(first, last + 1)) if case.name in (sys.argv[3:] or [case.name])]
    print("| Plant | Runs | Within 1 % | Within 2 % | Converged | Median rollouts | Median plant time (h) ", end="")
    print("| Worst cost (%) | Worst excess (%) | Mean gap (%) | Its estimate (%) | Within 2 errors |")
    print("|---" + "|--:" * 11 + "|")
    results: dict[str, list[Result]] = {}
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        for case, result in zip(chosen, pool.map(judge, chosen), strict=True):
            results.setdefault(case.name, []).append(result)
            if len(results[case.name]) == sum(other.name == case.name for other in chosen):
                print(row(case.name, results[case.name]), flush=True)
    everything = [result for named in results.values() for result in named]
    for total, is_ordinary in (("all with units", True), ("all others", False)):
        part = [result for name in results if name.startswith(ORDINARY) == is_ordinary for result in results[name]]
        if part:
            print(row(total, part))
    return any(result.stop == "converged" and max(result.cost, result.excess) > 0.03 for result in everything)


if __name__ == "__main__":
    sys.exit(main())
