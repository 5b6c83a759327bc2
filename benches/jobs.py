"""Times whole jobs beside an earlier release, and prints a table: `jobs.py EARLIER_PROGRAM PROGRAM [WORD…]`.

With words, it runs only the jobs whose names have one of them. It needs NumPy, and takes about ten minutes.
"""

import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np

TOLERATED = ["delay,on=actuators,seconds=0.5", "delay,seconds=0.5", "any-cut"]
ADVICE, REORDERED = (
    "--set risk=none " + " ".join(f"--tolerate {fault}" for fault in faults) for faults in (TOLERATED, TOLERATED[::-1])
)
MAIN_JOB = (
    "run six --set risk.bound=7000 --beat pi --budget 45000 --tolerate delay,on=actuators,seconds=0.3 "
    "--tolerate any-cut --fault cut,between=mg2:mg3,from=1,until=14"
)
WIDE_LOG = "--outputs {} --inputs {}".format(
    ",".join(f"y{column}" for column in range(300)), ",".join(f"u{column}" for column in range(100))
)
# Each job has its command, and the keys that lead to the figure by which its result is judged.
JOBS = {
    "tune": ("tune two-area --shared --tolerate delay,on=actuators,seconds=1", "tolerance mean_cost"),
    "design": (f"design mixed --links 2 {ADVICE}", "tolerance mean_cost"),
    "solve, 25": (f"solve chain-25.toml {ADVICE}", "tolerance mean_cost"),
    "solve, 60": ("solve chain-60.toml", "cost"),
    "learn, 60": ("learn chain-60.toml --budget 2000", "cost"),
    "learn mixed": (f"learn mixed {ADVICE}", "tolerance mean_cost"),
    "learn mixed, reordered": (f"learn mixed {REORDERED}", "tolerance mean_cost"),
    "identify": (f"identify wide.csv {WIDE_LOG}", "order"),
    "assess": ("assess island --gain pi:0.1,0.03", ""),
    "main job": (MAIN_JOB, "beat worst_ratio"),
}
LONGEST_WAIT = 150


@dataclass
class Run:
    seconds: float
    processor_seconds: float
    figure: str


def processor_time() -> float:
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])


def measure(program: str, command: str, keys: str) -> Run:
    start, spent = time.perf_counter(), processor_time()
    try:
        ended = subprocess.run(
            [program, *command.split(), "--json"], capture_output=True, timeout=LONGEST_WAIT, check=False
        )
        figure = json.loads(ended.stdout) if ended.stdout else None
        for key in keys.split():
            figure = figure and figure[key]
        shown = "refused" if figure is None else f"{figure:.7g}" if keys else ""
    except subprocess.TimeoutExpired:
        shown = "stopped"
    return Run(time.perf_counter() - start, processor_time() - spent, shown)


def write_inputs(program: str) -> None:
    for size in (25, 60):
        chain = subprocess.run(
            [program, "generate", "chain", "--mixed", "--size", str(size)], capture_output=True, check=True
        )
        Path(f"chain-{size}.toml").write_bytes(chain.stdout)
    draw = np.random.default_rng(1)
    inputs, outputs = draw.normal(size=(3000, 100)), draw.normal(scale=0.1, size=(3000, 300))
    for row in range(1, 3000):
        outputs[row] += 0.8 * outputs[row - 1] + 0.1 * np.roll(outputs[row - 1], 1) + np.repeat(inputs[row - 1], 3)
    headings = ["time", *(f"y{column}" for column in range(300)), *(f"u{column}" for column in range(100))]
    table = np.column_stack([0.1 * np.arange(3000), outputs, inputs])
    np.savetxt("wide.csv", table, "%.6g", ",", header=",".join(headings), comments="")


def main(programs: list[str], words: list[str]) -> None:
    write_inputs(programs[1])
    print(
        "| Job | Earlier (s) | Now (s) | Share | Share of processor time | Earlier result | Result |\n|---"
        + "|--:" * 6
        + "|"
    )
    for name, job in JOBS.items():
        if not words or any(word in name for word in words):
            before, now = (measure(program, *job) for program in programs)
            shares = [now.seconds / before.seconds, now.processor_seconds / before.processor_seconds]
            # The earlier release refuses a job that it does not have, and its time then says nothing.
            shown = ["" if before.figure == "refused" else f"{share:.2f}" for share in shares]
            cells = [f"{before.seconds:.1f}", f"{now.seconds:.1f}", *shown]
            print("| " + " | ".join([name, *cells, before.figure, now.figure]) + " |", flush=True)


if __name__ == "__main__":
    both = [str(Path(program).resolve()) for program in sys.argv[1:3]]
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        main(both, sys.argv[3:])
