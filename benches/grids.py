"""Holds `tieline import` to ANDES 2.0.0, on the cases that ANDES ships: `grids.py PROGRAM [--rerun]`.

It needs only the files of the package `andes`. With --rerun it runs ANDES too, checks the figures below, and
compares the times.
"""

import json
import subprocess
import sys
import tempfile
from importlib.util import find_spec
from pathlib import Path
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np


class Step(NamedTuple):
    """A load step, and ANDES's mean frequency in mHz at its nadir and after 40 s. The slowest swing is in Hz."""

    raw: str
    dyr: str
    bus: int
    size: float
    nadir: float
    final: float
    swing: float | None = None


STEPS = [
    Step("kundur/kundur.raw", "kundur/kundur_full.dyr", 7, 20, -42.34, -17.66, 0.67),
    Step("kundur/kundur.raw", "kundur/kundur_full.dyr", 8, 20, -44.06, -18.45),
    Step("npcc/npcc.raw", "npcc/npcc_full.dyr", 6, 100, -6.700, -6.142, 0.23),
    Step("ieee14/ieee14.raw", "ieee14/ieee14.dyr", 14, 5, -55.16, -31.88),
    Step("wecc/wecc.raw", "wecc/wecc_gencls.dyr", 4, 200, -23.01, -23.01),
]
FREQUENCY_TOLERANCE = 0.08
SWING_TOLERANCES = {"generator": 0.15, "area": 0.25}
PROGRAM = str(Path(sys.argv[1]).resolve())
RERUNS = "--rerun" in sys.argv
ANDES = find_spec("andes")
assert ANDES and ANDES.origin, "install andes==2.0.0"
CASES = Path(ANDES.origin).parent / "cases"


def tieline(folder: Path, *arguments: str | Path) -> str:
    return subprocess.run([PROGRAM, *arguments], check=True, capture_output=True, text=True, cwd=folder).stdout


def import_case(folder: Path, *arguments: str | Path) -> float:
    """Writes n.toml, and returns the seconds that took."""
    start = perf_counter()
    (folder / "n.toml").write_text(tieline(folder, "import", *arguments))
    return perf_counter() - start


def summary(folder: Path, command: str) -> dict[str, Any]:
    name, *flags = command.split()
    return dict(json.loads(tieline(folder, name, "n.toml", *flags, "--json", "--out", name)))


def slowest_swing(folder: Path) -> float:
    """Of the oscillations in which the microgrids move more against each other than together."""
    summary(folder, "export --gain zero")
    model = np.load(folder / "export/model.npz")
    poles, shapes = np.linalg.eig(model["A"])
    speeds = shapes[[name.endswith(".frequency") for name in model["state_names"]]]
    is_swing = (poles.imag > 1e-6) & (speeds.std(axis=0) > 0.5 * abs(speeds.mean(axis=0)))
    return float(np.angle(poles[is_swing]).min() / (2 * np.pi * model["dt"].item()))


def rerun(step: Step) -> float:
    """The seconds of ANDES's simulation alone."""
    peer = Path(__file__).parent / "peers/andes_step.py"
    command = [sys.executable, peer, CASES / step.raw, CASES / step.dyr, str(step.bus), str(step.size)]
    result = json.loads(subprocess.check_output(list(map(str, command))).splitlines()[-1])
    np.testing.assert_allclose([result["nadir"], result["final"]], [step.nadir, step.final], rtol=1e-3)
    return float(result["seconds"])


def compare(folder: Path, step: Step) -> None:
    theirs = rerun(step) if RERUNS else None
    for per, swing_tolerance in SWING_TOLERANCES.items():
        load = f"--load-step=bus={step.bus},size={step.size},at=1"
        seconds = import_case(folder, CASES / step.raw, CASES / step.dyr, load, "--per", per) - perf_counter()
        summary(folder, "simulate --gain zero --load steps --seconds 41.1")
        seconds += perf_counter()
        mean = 1000 * np.genfromtxt(folder / "simulate/trajectory.csv", delimiter=",", names=True)["mean_frequency"]
        errors = [mean.min() / step.nadir - 1, mean[-1] / step.final - 1]
        assert max(map(abs, errors)) < FREQUENCY_TOLERANCE, (step, per, errors)
        if step.swing:
            errors.append(slowest_swing(folder) / step.swing - 1)
            assert abs(errors[-1]) < swing_tolerance, (step, per, errors)
        cells = [*(f"{100 * error:+.1f} %" for error in errors), ""][:3]
        speed = f"{theirs / seconds:.0f}" if theirs else ""
        print("|", " | ".join([step.dyr, f"{step.size} MW at bus {step.bus}", per, *cells, speed]), "|")


def main(folder: Path) -> None:
    print("| Case | Step | Per | Nadir | At 40 s | Slowest swing | Speed against ANDES |")
    for step in STEPS:
        compare(folder, step)

    cases = sorted([*CASES.glob("*/*.raw"), *CASES.glob("*/*.m")])
    assert len(cases) >= 14
    slowest = 0.0
    for files in ([case, *dyr] for case in cases for dyr in [[], *([dyr] for dyr in case.parent.glob("*.dyr"))]):
        slowest = max(slowest, import_case(folder, *files))
        assert summary(folder, "analyze --gain start")["stable"] is True, files
    print(f"All {len(cases)} cases are stable with the start gain. The slowest import took {slowest:.2f} s.")

    import_case(folder, CASES / STEPS[0].raw, CASES / STEPS[0].dyr, "--load-step=bus=7,size=20")
    summary(folder, "run")
    excess = summary(folder, "analyze --gain run")["cost"] / summary(folder, "solve")["cost"] - 1
    assert excess < 0.02
    print(f"`run` on Kundur ends {100 * excess:.2f} % above the cost of `solve`.")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
