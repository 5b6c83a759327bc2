"""Learns networks from one hour of one run, judges each gain exactly, and prints a table: `live.py [FIRST_SEED LAST_SEED]`.

It needs NumPy and SciPy, and a release build or the program's path in TIELINE. The exit code is 1 if a gain is unstable.
"""

import os
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from statistics import median

import numpy as np
from learning import ROOT, tieline
from networks import network
from scipy.linalg import solve_discrete_lyapunov

SLOW_START = "pi:0,0.01"
# As a share of each measurement's root mean square under the start gain.
METER_NOISE = 0.003


@dataclass
class Result:
    # Shares above the optimum and the bound; infinite for an unstable gain.
    gap: float
    excess: float
    # The cost of the worst stage and of the whole run, as multiples of the start gain's.
    worst_stage: float
    whole_run: float
    is_in_interval: bool


def with_noisy_meters(folder: str, start: str) -> str:
    """The network in n.toml as a `[plant]` that starts from this gain."""
    tieline(folder, f"export n.toml --gain {start}")
    model = np.load(Path(folder) / "out/model.npz")
    a, b, c, w = (model[f"{name}_reduced"] for name in "ABCW")
    sizes = np.sqrt(np.diag(c @ solve_discrete_lyapunov(a - b @ model["K"] @ c, w) @ c.T))
    owners = {kind: [name.split(".")[0] for name in model[f"{kind}_names"]] for kind in ("output", "input")}
    text = ""
    for name in dict.fromkeys(owners["output"]):
        own = {kind: [at for at, owner in enumerate(owners[kind], 1) if owner == name] for kind in owners}
        text += f"[[agent]]\nname = '{name}'\noutputs = {own['output']}\ninputs = {own['input']}\n"
    keys = {"a": a, "b": b, "c": c, "q": model["Q_reduced"], "r": model["R"], "noise_input": model["G_reduced"]}
    keys |= {"noise_std": model["noise_std"][0], "measurement_std": METER_NOISE * sizes}
    keys |= {"mask": model["mask"], "start": model["K"]}
    return text + "[plant]\ntime = 'discrete'\n" + "".join(f"{key} = {value.tolist()}\n" for key, value in keys.items())


def judge(text: str, start: str, seed: int, is_noisy: bool) -> Result:
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder) / "n.toml"
        file.write_text(text)
        if is_noisy:
            file.write_text(with_noisy_meters(folder, start))
            start = "start"
        at_start = tieline(folder, f"analyze n.toml --gain {start} --no-margins --max-delay 0")["cost"]
        optimum = tieline(folder, "solve n.toml --no-margins")["cost"]
        learned = tieline(folder, f"learn n.toml --method live --start {start} --seed {seed} --no-margins")
    check, (low, high) = learned["check"], learned["cost_interval"] or (0, 0)
    cost = check["cost"] or np.inf
    excess = (check["risk"] or np.inf) / check["bound"] - 1 if check["bound"] else 0
    spent = [learned["learning_cost"][key] / at_start for key in ("worst_stage", "mean")]
    return Result(cost / optimum - 1, excess, spent[0], spent[1], low <= cost <= high)


def row(name: str, results: list[Result]) -> str:
    gaps = [result.gap for result in results]
    shares = [median(gaps), max(gaps), max(0, *(result.excess for result in results))]
    multiples = [max(result.worst_stage for result in results), median(result.whole_run for result in results)]
    cells = [name, len(results), sum(gap <= 0.05 for gap in gaps), *(f"{100 * share:.1f}" for share in shares)]
    cells += [*(f"{multiple:.2f}" for multiple in multiples), sum(result.is_in_interval for result in results)]
    return "| " + " | ".join(map(str, cells)) + " |"


def main() -> int:
    first, last = map(int, sys.argv[1:3] or (1, 4))
    drawn = [network(size, seed) for size in range(2, 7) for seed in range(first, last + 1)]
    rows = {
        "2 to 6 microgrids": [(text, SLOW_START, 1, False) for text in drawn],
        "the same with noisy meters": [(text, SLOW_START, 1, True) for text in drawn],
    }
    for name in ("six", "mixed"):
        text = (ROOT / f"topologies/{name}.toml").read_text()
        rows[f"`{name}`"] = [(text, "start", seed, False) for seed in range(first, first + 5)]
    print("| Networks | Runs | Within 5 % | Median gap (%) | Worst gap (%) | Worst excess (%) ", end="")
    print("| Worst stage | Median run | Cost in its interval |\n|---" + "|--:" * 8 + "|")
    is_unstable = False
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        for name, cases in rows.items():
            results = list(pool.map(lambda case: judge(*case), cases))
            is_unstable |= any(result.gap == np.inf for result in results)
            print(row(name, results), flush=True)
    return is_unstable


if __name__ == "__main__":
    sys.exit(main())
