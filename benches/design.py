"""Measures `solve` and `design`: `design.py [solve] [curves] [springs] [exhaustive] [learned] [large]`.

It needs a release build.
"""

import json
import os
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from itertools import combinations
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np

ROOT = Path(__file__).resolve().parents[1]
PROGRAM = os.environ.get("TIELINE", str(ROOT / "target/release/tieline"))


def job(command: str, network: str, *flags: str) -> dict[str, Any]:
    """The summary of a command on a network's text, with its `seconds`."""
    with tempfile.TemporaryDirectory() as folder:
        (Path(folder) / "n.toml").write_text(network)
        start = perf_counter()
        arguments = [PROGRAM, command, "n.toml", *flags, "--json"]
        done = subprocess.run(arguments, check=False, capture_output=True, cwd=folder)
        assert done.stdout, done.stderr
        return {**json.loads(done.stdout), "seconds": perf_counter() - start}


def generated(arguments: str) -> str:
    return subprocess.check_output([PROGRAM, "generate", *arguments.split()], text=True)


def solve() -> None:
    ours = job("solve", generated("chain --size 60"))
    peer = [sys.executable, str(ROOT / "benches/peers/numpy_solve.py"), "60", str(ours["bound"])]
    theirs = json.loads(subprocess.check_output(peer, env={**os.environ, "OPENBLAS_NUM_THREADS": "1"}))
    assert abs(ours["cost"] / theirs["cost"] - 1) < 1e-6
    print(f"chain of 60: {ours['seconds']:.1f} s, {theirs['seconds'] / ours['seconds']:.1f} times as fast as NumPy")


def large() -> None:
    print(f"chain of 250, with 1,000 states: {job('solve', generated('chain --size 250'))['seconds']:.0f} s")


def curves() -> None:
    mixed = (ROOT / "topologies/mixed.toml").read_text()
    for name, network in [("mixed", mixed), ("mixed chain of 30", generated("chain --size 30 --mixed"))]:
        design = job("design", network)
        costs = [point["cost"] for point in design["curve"]]
        assert costs == sorted(costs, reverse=True) and len(costs) == design["candidates"] + 1
        print(f"{name}: {design['seconds']:.1f} s for {len(costs)} points:", np.round([*costs[:3], costs[-1]], 2))


def learned() -> None:
    """On the two best links of `mixed`, whose optimum lies at the end of a long, flat valley."""
    mixed = (ROOT / "topologies/mixed.toml").read_text()
    design = job("design", mixed, "--links=2")

    def learn(seed: int) -> dict[str, Any]:
        return job("learn", mixed, f"--set=communication.links={design['links']}", f"--seed={seed}", "--threads=1")

    with ThreadPoolExecutor(os.cpu_count()) as pool:
        for run in pool.map(learn, range(1, 7)):
            excess = 100 * (run["check"]["cost"] / design["cost"] - 1)
            print(f"two links, seed {run['seed']}: {excess:.2f} % in {run['rollouts']} rollouts, {run['seconds']:.0f} s")


def springs(count: int = 50) -> None:
    """The example of Lin, Fardad and Jovanović, beside masses that hear their nearest neighbours."""
    eye = np.eye(count)
    stiffness = 2 * eye - np.eye(count, k=1) - np.eye(count, k=-1)
    a, b = np.kron(eye, [[0, 1], [0, 0]]) - np.kron(stiffness, [[0, 0], [1, 0]]), np.kron(eye, [[0], [1]])
    matrices = {"a": a, "b": b, "noise_input": b, "q": np.eye(2 * count), "r": 10 * eye}
    network = "[plant]\ntime = 'continuous'\n" + "".join(f"{key} = {m.tolist()}\n" for key, m in matrices.items())
    for mass in range(1, count + 1):
        network += f"[[agent]]\nname = 'm{mass}'\nstates = [{2 * mass - 1}, {2 * mass}]\ninputs = [{mass}]\n"
    design = job("design", network)
    for reach in range(3):
        links = [[f"m{a}", f"m{b}"] for a, b in combinations(range(1, count + 1), 2) if b - a <= reach]
        costs = [design["curve"][len(links)]["cost"], job("solve", network, f"--set=communication.links={links}")["cost"]]
        ours, nearest = (100 * (cost / design["full_cost"] - 1) for cost in costs)
        print(f"springs, {len(links)} links: {ours:.3f} % above full feedback; the nearest give {nearest:.3f} %")
    print(f"springs: {design['seconds']:.0f} s")


def random_five(seed: int) -> str:
    random = np.random.default_rng(seed)
    lines = {(int(random.integers(grid)), grid) for grid in range(1, 5)} | ({(0, 4)} if seed % 2 else set())
    network = f"risk = {{ fraction = {random.uniform(0.35, 0.6)} }}\n"
    for grid in range(5):
        network += f"[[microgrid]]\nname = 'g{grid}'\nprofile = '{random.choice(['weak', 'standard', 'strong'])}'\n"
        network += f"turbine_time = {random.uniform(0.2, 0.8)}\n"
    for a, b in sorted(lines):
        network += f"[[line]]\nbetween = ['g{a}', 'g{b}']\ncoefficient = {random.uniform(300, 2000)}\n"
    return network


def exhaustive(seeds: int = 4) -> None:
    pairs = [list(pair) for pair in combinations([f"g{grid}" for grid in range(5)], 2)]
    for network in map(random_five, range(seeds)):

        def best(count: int, network: str = network) -> float:
            graphs = (f"--set=communication.links={list(links)}" for links in combinations(pairs, count))
            optima = (job("solve", network, graph) for graph in graphs)
            return min((optimum["cost"] for optimum in optima if optimum["feasible"]), default=np.inf)

        with ThreadPoolExecutor(os.cpu_count()) as pool:
            least = list(pool.map(best, range(len(pairs) + 1)))
        found = [point["cost"] or np.inf for point in job("design", network)["curve"]]
        excess = [100 * (ours / theirs - 1) for ours, theirs in zip(found, least, strict=True) if theirs < np.inf]
        print(f"five microgrids: from {min(excess):+.3f} % to {max(excess):+.3f} % against trying every graph")


if __name__ == "__main__":
    for part in [solve, curves, springs, exhaustive, learned, large]:
        if part.__name__ in sys.argv or len(sys.argv) == 1:
            part()
