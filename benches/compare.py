"""Measures Tieline beside its peers in one run, and prints the ratios. Run it through benches/run."""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from time import perf_counter

ROOT = Path(__file__).resolve().parents[1]
ROUNDS = 5
# One thread, on the kernels that OpenBLAS picks for this processor.
PEER_ENVIRONMENT = {key: value for key, value in os.environ.items() if not key.startswith("OPENBLAS_")} | {
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "PYTHONDONTWRITEBYTECODE": "1",
}


def tieline(arguments: str) -> float:
    """Ticks per second of the whole command, from its start until its files are written."""
    with tempfile.TemporaryDirectory() as folder:
        command = [str(ROOT / "target/release/tieline"), *arguments.split(), "--json", "--out", folder]
        start = perf_counter()
        summary = subprocess.run(command, check=True, capture_output=True, cwd=ROOT).stdout
        return float(json.loads(summary)["ticks"]) / (perf_counter() - start)


def peer(arguments: str) -> float:
    """Ticks per second of the peer's loop alone."""
    script, *flags = arguments.split()
    command = [sys.executable, str(ROOT / "benches/peers" / script), *flags]
    output = subprocess.run(command, check=True, capture_output=True, env=PEER_ENVIRONMENT).stdout
    return float(json.loads(output.splitlines()[-1])["ticks_per_second"])


SIX = "simulate six --gain tests/samples/six-gain.json --seconds 5000"
JOBS: dict[str, tuple[Callable[[str], float], str]] = {
    "Tieline": (tieline, f"{SIX} --rollouts 100 --threads 1"),
    "NumPy": (peer, "numpy_loop.py --lanes 100"),
}
RATIOS = [("Tieline", "NumPy")]


def main() -> None:
    # The jobs take turns, so that a busy spell of the machine slows them alike. Each keeps its best.
    best = dict.fromkeys(JOBS, 0.0)
    for _ in range(ROUNDS):
        for name, (measure, arguments) in JOBS.items():
            best[name] = max(best[name], measure(arguments))
    print("| Job | Ticks per second |\n|---|--:|")
    for name, rate in best.items():
        print(f"| {name} | {float(f'{rate:.3g}'):,.0f} |")
    print("\n| Speed of | Against | Ratio |\n|---|---|--:|")
    for first, second in RATIOS:
        print(f"| {first} | {second} | {best[first] / best[second]:.2f} |")


if __name__ == "__main__":
    main()
