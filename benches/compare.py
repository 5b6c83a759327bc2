"""Measures Tieline beside its peers in one run, and prints the ratios. Run it through benches/run.

The first argument is the number of rounds. Any further ones are regular expressions, and keep only the jobs
whose names match one.
"""

import json
import os
import re
import socket
import subprocess
import sys
import tempfile
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from subprocess import DEVNULL
from time import perf_counter, sleep

ROOT = Path(__file__).resolve().parents[1]
PROGRAM = os.environ.get("TIELINE", str(ROOT / "target/release/tieline"))
ROUNDS = int(sys.argv[1]) if len(sys.argv) > 1 else 3
# One thread, on the kernels that OpenBLAS picks for this processor.
PEER_ENVIRONMENT = {key: value for key, value in os.environ.items() if not key.startswith("OPENBLAS_")} | {
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "PYTHONDONTWRITEBYTECODE": "1",
}


def tieline(arguments: str) -> float:
    """Ticks per second of the whole command, from its start until its files are written."""
    with tempfile.TemporaryDirectory() as folder:
        command = [PROGRAM, *arguments.split(), "--json", "--out", folder]
        start = perf_counter()
        summary = subprocess.run(command, check=True, capture_output=True, cwd=ROOT).stdout
        return float(json.loads(summary)["ticks"]) / (perf_counter() - start)


def twice_at_once(arguments: str) -> float:
    """Of two separate commands together: the most that this machine's second core can give."""
    with ThreadPoolExecutor() as pool:
        return 2 * min(pool.map(tieline, [arguments] * 2))


def generated(folder: str, shape: str, size: str) -> Path:
    network = Path(folder) / "network.toml"
    network.write_bytes(subprocess.check_output([PROGRAM, "generate", shape, "--size", size]))
    return network


def on_workers(count: str) -> float:
    """Of learning on a chain of 200, by so many workers of one thread."""
    with tempfile.TemporaryDirectory() as folder, socket.create_server(("127.0.0.1", 0)) as free:
        port = str(free.getsockname()[1])
        free.close()
        server = [str(Path(sys.executable).with_name("nats-server")), "--addr", "127.0.0.1", "--port", port]
        worker = [PROGRAM, "worker", "--threads", "1", "--broker", f"127.0.0.1:{port}"]
        helpers = [
            subprocess.Popen(command, stdout=DEVNULL, stderr=DEVNULL) for command in [server, *[worker] * int(count)]
        ]
        try:
            sleep(1)
            job = f"learn {generated(folder, 'chain', '200')} --set risk=none --budget 3000 --no-margins"
            return tieline(f"{job} --workers --broker 127.0.0.1:{port}")
        finally:
            for helper in helpers:
                helper.kill()
                helper.wait()


LEAST_SECONDS: dict[tuple[str, int], float] = {}


def large(shape_and_size: str) -> float:
    """Ticks per second of six of its microgrids. Two lengths of run are timed, so that loading cancels.

    Each length keeps its own best, since the best difference would only be the luckiest.
    """
    shape, size = shape_and_size.split()
    lengths = (4, 4 + 1_200_000 // int(size))
    with tempfile.TemporaryDirectory() as folder:
        job = f"simulate {generated(folder, shape, size)} --gain start --rollouts 100 --threads 1"
        for ticks in lengths:
            seconds = 100 * ticks / tieline(f"{job} --seconds {ticks / 10}")
            LEAST_SECONDS[shape_and_size, ticks] = min(seconds, LEAST_SECONDS.get((shape_and_size, ticks), seconds))
    short, long = (LEAST_SECONDS[shape_and_size, ticks] for ticks in lengths)
    return 100 * (lengths[1] - lengths[0]) / (long - short) * int(size) / 6


def ring(size: str) -> float:
    """Ticks per second of one rollout on a ring of inverters. Two lengths of run are timed, so that the verdict cancels."""
    names = [f"dg{number}" for number in range(int(size))]
    pairs = json.dumps([[name, names[number - 1]] for number, name in enumerate(names)])
    text = f"dt = 0.005\nfrequency = 50\nvoltage = 380\ncommunication.links = {pairs}\n"
    for number, name in enumerate(names):
        text += (
            f'[[inverter]]\nname = "{name}"\nbus = "{name}"\ndroop_rad = 1e-4\nvoltage_droop = 1.3e-3\n'
            "filter_time = 0.03\nreactive_rating = 15e3\ncoupling = { resistance = 0.03, reactance = 0.11 }\n"
            f'[[line]]\nbetween = ["{name}", "{names[number - 1]}"]\nresistance = 0.3\nreactance = 0.4\n'
            f'[[load]]\nbus = "{name}"\npower = {15e3 + 5e3 * (number % 3)}\nreactive_power = 8e3\n'
        )
    with tempfile.TemporaryDirectory() as folder:
        (Path(folder) / "ring.toml").write_text(text)
        job, lengths = f"simulate {folder}/ring.toml --gain dapi:0.3,1 --threads 1", (2_000, 102_000)
        for ticks in lengths:
            seconds, key = ticks / tieline(f"{job} --seconds {ticks / 200}"), (f"ring {size}", ticks)
            LEAST_SECONDS[key] = min(seconds, LEAST_SECONDS.get(key, seconds))
    short, long = (LEAST_SECONDS[f"ring {size}", ticks] for ticks in lengths)
    return (lengths[1] - lengths[0]) / (long - short)


def peer(arguments: str) -> float:
    """Ticks per second of the peer's loop alone."""
    script, *flags = arguments.split()
    command = [sys.executable, str(ROOT / "benches/peers" / script), *flags]
    output = subprocess.run(command, check=True, capture_output=True, env=PEER_ENVIRONMENT).stdout
    return float(json.loads(output.splitlines()[-1])["ticks_per_second"])


SIX = "simulate six --gain tests/samples/six-gain.json"
BATCH = f"{SIX} --seconds 5000 --rollouts 100"
AC = "simulate four-dg --gain dapi --threads 1"
JOBS: dict[str, tuple[Callable[[str], float], str]] = {
    "Tieline": (tieline, f"{BATCH} --threads 1"),
    "NumPy": (peer, "numpy_loop.py --lanes 100"),
    "C": (peer, "c_loop.py --lanes 100"),
    "mango": (peer, "mango_loop.py --lanes 100 --ticks 1000"),
    "vector_env": (peer, "tieline_env.py --lanes 100 --ticks 5000"),
    "a Python plant": (peer, "python_plant.py --lanes 100"),
    "that plant in a bare loop": (peer, "python_plant.py --lanes 100 --bare"),
    "Tieline, two threads": (tieline, f"{BATCH} --threads 2"),
    "Tieline, two processes": (twice_at_once, f"{BATCH} --threads 1"),
    "Tieline, two threads, 200 rollouts": (tieline, f"{SIX} --seconds 5000 --rollouts 200 --threads 2"),
    "Tieline, 20 % loss": (tieline, f"{BATCH} --threads 1 --fault loss,probability=0.2"),
    "Tieline, learning": (tieline, "learn six --threads 1"),
    "Tieline, learning, two threads": (tieline, "learn six --threads 2"),
    "Tieline, learning, two processes": (twice_at_once, "learn six --threads 1"),
    "Tieline, one rollout": (tieline, f"{SIX} --seconds 10000"),
    "mango, one rollout": (peer, "mango_loop.py --ticks 1000"),
    "env": (peer, "tieline_env.py"),
    "mosaik, one rollout": (peer, "mosaik_loop.py --ticks 1000"),
    "HELICS, one rollout": (peer, "helics_loop.py --federates 1"),
    "HELICS": (peer, "helics_loop.py --lanes 100 --federates 1"),
    **{f"Tieline, chain of {size:,}": (large, f"chain {size}") for size in (100, 400, 1000, 10000)},
    "Tieline, mesh of 400": (large, "mesh 400"),
    "AC network, one rollout": (tieline, f"{AC} --seconds 3000"),
    "AC network, 64 rollouts": (tieline, f"{AC} --seconds 300 --rollouts 64"),
    "AC network in NumPy": (peer, "numpy_ac.py"),
    **{f"ring of {size} inverters": (ring, size) for size in ("4", "40")},
    "one worker": (on_workers, "1"),
    "two workers": (on_workers, "2"),
}
RATIOS = [
    *(("Tieline", name) for name in ("NumPy", "C", "mango", "HELICS")),
    *(("Tieline, one rollout", f"{name}, one rollout") for name in ("mango", "mosaik", "HELICS")),
    ("Tieline, two threads", "Tieline, two processes"),
    *((f"Tieline, learning, two {what}", "Tieline, learning") for what in ("threads", "processes")),
    ("Tieline, chain of 400", "Tieline, mesh of 400"),
    ("AC network, one rollout", "AC network in NumPy"),
    ("AC network, 64 rollouts", "AC network, one rollout"),
    ("ring of 4 inverters", "ring of 40 inverters"),
    ("two workers", "one worker"),
    ("env", "mango, one rollout"),
    ("vector_env", "mango"),
    ("a Python plant", "that plant in a bare loop"),
    *((name, "Tieline") for name in JOBS if name.startswith("Tieline, ") and "one rollout" not in name),
]


def main() -> None:
    # The jobs take turns, so that a busy spell of the machine slows them alike. Each keeps its best.
    jobs = {name: job for name, job in JOBS.items() if any(re.search(word, name) for word in sys.argv[2:] or [""])}
    best = dict.fromkeys(jobs, 0.0)
    for _ in range(ROUNDS):
        for name, (measure, arguments) in jobs.items():
            rate = measure(arguments)
            best[name] = rate if measure in (large, ring) else max(best[name], rate)
    print("| Job | Ticks per second |\n|---|--:|")
    for name, rate in best.items():
        print(f"| {name} | {float(f'{rate:.3g}'):,.0f} |")
    print("\n| Speed of | Against | Ratio |\n|---|---|--:|")
    for first, second in RATIOS:
        if first in best and second in best:
            print(f"| {first} | {second} | {best[first] / best[second]:.2f} |")


if __name__ == "__main__":
    main()
