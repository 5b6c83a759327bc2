"""Compares a controller written in Python with the learned gain, while a link is cut, and plots both.

python examples/compare_controllers.py [PICTURE]
"""

import sys

import matplotlib.pyplot as plt
import numpy as np
from numpy.typing import NDArray

import tieline

CUT = (2.0, 14.0)


def helpful(agent: str, view: tieline.View) -> NDArray[np.float64]:
    """Integral action, and help for each neighbour whose frequency is known to be low."""
    control = -0.2 * view.own[:, 3]
    for name, values in view.neighbours.items():
        control -= 100 * np.where(view.fresh[name], values[:, 0], 0)
    return control


net = tieline.Network("six").with_setting("risk=none")
gain = net.learn(seed=1, budget=4000)
cut = net.with_fault(f"cut,between=mg2:mg3,from={CUT[0]},until={CUT[1]}")
tests = {
    "learned gain": cut.simulate(gain, rollouts=100),
    "written in Python": cut.simulate(controller=helpful, rollouts=100),
}

figure, axes = plt.subplots(figsize=(7, 3.5), layout="constrained")
axes.axvspan(*CUT, color="0.92", label="link cut")
for (name, test), colour in zip(tests.items(), ["#0072b2", "#d55e00"], strict=True):
    print(f"{name}: cost {test.cost:.0f} ± {test.cost_error:.0f}, {test.messages.dropped.sum()} messages lost")
    axes.plot(test.trajectory["time"], 1e3 * test.trajectory["mg2.frequency"], color=colour, label=name)
axes.set(xlabel="time (s)", ylabel="frequency deviation of mg2 (mHz)")
axes.legend()
figure.savefig(sys.argv[1] if len(sys.argv) > 1 else "controllers.png")
