"""Exports TwoArea.mo with OpenModelica, and holds Tieline's loop around that FMU to SciPy: `modelica.py PROGRAM`.

It needs `omc` and a C compiler on the path. conda-forge's `omcompiler` has the first, and takes 1.4 GB, so CI leaves this out.
"""

import json
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.integrate import solve_ivp

Array = NDArray[np.float64]

PROGRAM = str(Path(sys.argv[1]).resolve())
EXPORT = """
loadFile("TwoArea.mo");
setCommandLineOptions("--fmiFlags=s:cvode");
buildModelFMU(TwoArea, version="2.0", fmuType="cs");
getErrorString();
"""
DT, TICKS, STEP_AT, STEP, DELAY, CUT_AT = 0.1, 300, 10, 0.1875, 3, 40
START = np.array([[6.0, 0.1, 0.2, 3.0, 0.1], [3.0, 0.1, -0.2, 5.0, 0.1]])
NETWORK = f"""
dt = {DT}
agent = [
  {{ name = "one", outputs = ["w[1]", "pm[1]", "tie"], inputs = ["u[1]"] }},
  {{ name = "two", outputs = ["w[2]", "pm[2]"], inputs = ["u[2]"] }},
]
load_step = [{{ channel = "load[1]", at = {STEP_AT * DT}, size = {STEP} }}]

[plant]
fmu = "TwoArea.fmu"
outputs = ["w[1]", "pm[1]", "tie", "w[2]", "pm[2]"]
inputs = ["u"]
disturbances = ["load"]
noise_std = 0.02
frequencies = ["w[1]", "w[2]"]
frequency_scale = 60
q = {np.diag([1e4, 0, 10, 1e4, 0]).tolist()}
r = [[1, 0], [0, 1]]
start = {START.tolist()}
"""


def slope(_: float, x: Array, u: Array, load: Array) -> Array:
    """Of the frequencies, the valves, the turbines' powers and the angle."""
    speed, valve, power, tie = x[:2], x[2:4], x[4:6], 2 * np.sin(x[6])
    return np.concatenate(
        [
            (power - load - speed * [0.6, 0.9] - [tie, -tie]) / [10, 8],
            (u - speed / [0.05, 0.0625] - valve) / [0.2, 0.3],
            (valve - power) / [0.5, 0.6],
            [speed[0] - speed[1]],
        ]
    )


def scipy_frequencies() -> Array:
    """Each area hears the other late, and not at all what was sent after the cut."""
    x, outputs, is_own = np.zeros(7), [], np.array([[1, 1, 1, 0, 0], [0, 0, 0, 1, 1]])
    for tick in range(TICKS):
        outputs.append(np.array([x[0], x[4], 2 * np.sin(x[6]), x[1], x[5]]))
        heard = outputs[tick - DELAY] if 0 <= tick - DELAY < CUT_AT else np.zeros(5)
        u = -(START * is_own) @ outputs[tick] - (START * (1 - is_own)) @ heard
        load = np.array([STEP * (tick >= STEP_AT), 0])
        x = solve_ivp(slope, (0, DT), x, args=(u, load), rtol=1e-10, atol=1e-13).y[:, -1]
    return np.array(outputs)[:, [0, 3]]


def tieline(folder: Path, command: str) -> Any:
    name, *flags = command.split()
    arguments = [PROGRAM, name, "n.toml", *flags, "--json", "--out", name]
    return json.loads(subprocess.check_output(arguments, cwd=folder))


def main(folder: Path) -> None:
    shutil.copy(Path(__file__).with_name("TwoArea.mo"), folder)
    (folder / "export.mos").write_text(EXPORT)
    (folder / "n.toml").write_text(NETWORK)
    said = subprocess.check_output(["omc", "export.mos"], cwd=folder, text=True)
    assert (folder / "TwoArea.fmu").exists(), said
    assert tieline(folder, "check")["trials"]["warnings"] == []

    faults = f"--fault delay,seconds={DELAY * DT} --fault cut,from={CUT_AT * DT}"
    tieline(folder, f"simulate --gain start --load steps --seconds {TICKS * DT} {faults}")
    rows = np.genfromtxt(folder / "simulate/trajectory.csv", delimiter=",", names=True, deletechars="")
    expected = scipy_frequencies()
    error = abs(np.column_stack([rows["one.w[1]"], rows["two.w[2]"]]) - expected).max() / -expected.min()
    print(f"Under a delay and a cut, the frequencies differ from SciPy's by {100 * error:.2g} % of the nadir.")
    assert error < 1e-3

    assert tieline(folder, "learn --budget 2000")["stable"] is True
    start, learned = (
        tieline(folder, f"simulate --gain {gain} --load noise --seconds 300 --rollouts 16")["cost"]
        for gain in ("start", "learn")
    )
    print(f"In 2,000 rollouts, `learn` lowers the cost from {start:.3g} to {learned:.3g}.")
    assert learned < start


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
