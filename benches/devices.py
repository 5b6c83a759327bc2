"""Measures real agents on loopback, and prints a table of their accuracy, jitter and memory: `devices.py PROGRAM`.

It needs Linux, and takes three minutes. Run it on an idle machine.
"""

import json
import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

PROGRAM = str(Path(sys.argv[1]).resolve())
TOLERANCE = "--tolerate delay,on=actuators,seconds=0.5 --tolerate delay,seconds=0.5"
# The last run has 36,000 ticks, as an hour has at 0.1 s.
RUNS = [(0.1, 60), (0.01, 60), (0.001, 36)]


def tieline(arguments: str) -> str:
    return subprocess.run([PROGRAM, *arguments.split()], check=True, capture_output=True, text=True).stdout


def peak_megabytes(process: "subprocess.Popen[bytes]") -> float:
    return int(re.findall(r"VmHWM:\s*(\d+)", Path(f"/proc/{process.pid}/status").read_text())[0]) / 1e3


def row(dt: float, seconds: float) -> str:
    shared = f"valley --set dt={dt} --site site.toml"
    commands = [f"agent {shared} --gain gain --name {name} --out logs-{dt}" for name in ("works", "dam", "village")]
    agents = [subprocess.Popen([PROGRAM, *command.split()], stderr=subprocess.DEVNULL) for command in commands]
    try:
        real = json.loads(tieline(f"emulate {shared} --load steps --seconds {seconds} --json"))
        memory = max(map(peak_megabytes, agents))
    finally:
        for agent in agents:
            agent.kill()
            agent.wait()
    timings = real["agents"].values()
    jitter = [1e3 * max(own["jitter"][which] for own in timings) for which in ("median", "p95", "p99", "max")]
    error = 100 * abs(real["rms_frequency"] / real["predicted_rms_frequency"] - 1)
    cells = [f"{1e3 * dt:g} ms", real["ticks"], f"{error:.2g} %", *(f"{each:.2g}" for each in jitter)]
    return (
        "| "
        + " | ".join(map(str, [*cells, max(own["missed_deadlines"] for own in timings), f"{memory:.1f} MB"]))
        + " |"
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        tieline(f"solve valley {TOLERANCE} --out gain")
        Path("site.toml").write_text(tieline("generate site valley"))
        print(
            "| Tick | Ticks | RMS frequency off by | Jitter: median (ms) | 95 % | 99 % | Most | Missed deadlines | Memory |"
        )
        print("|--:" * 9 + "|")
        for run in RUNS:
            print(row(*run), flush=True)
