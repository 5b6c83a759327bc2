"""A simulator that names its frequencies, its tie flows and their bias runs PI control."""

from typing import Any

import numpy as np
import pytest
from numpy.typing import NDArray

from tieline import InputError, Network

Array = NDArray[np.float64]

DT, BIAS, LOAD = 0.05, np.array([20.0, 15.0]), np.array([0.2, 0.0])
AT_REST = np.array([0.5, 50.0, -0.5, 50.0])


class Areas:
    """Two areas with a sine on their tie-line. Each measures its export, and its frequency in Hz."""

    def measure(self) -> Array:
        flow = 2 * np.sin(self.angle)
        return AT_REST + np.array([flow, self.frequency[0], -flow, self.frequency[1]])

    def reset(self, seed: int) -> Array:
        self.frequency, self.angle = np.zeros(2), 0.0
        return self.measure()

    def step(self, u: Array) -> Array:
        exports = 2 * np.sin(self.angle) * np.array([1, -1])
        self.frequency = self.frequency + DT * (u - LOAD - exports - 18 * self.frequency) / 10
        self.angle += DT * (self.frequency[0] - self.frequency[1])
        return self.measure()


def areas(**keys: Any) -> Network:
    agents = {"north": {"outputs": [0, 1], "inputs": [0]}, "south": {"outputs": [2, 3], "inputs": [1]}}
    return Network.from_simulator(Areas, dt=DT, q=1, r=1, y0=AT_REST, agents=agents, **keys)


def test_pi_control_is_that_of_a_plain_loop() -> None:
    kp, ki, ticks = 0.3, 0.4, 1200
    plant, integral, commands = Areas(), np.zeros(2), []
    measured = plant.reset(0)
    for _ in range(ticks):
        deviation = measured - AT_REST
        ace = BIAS * deviation[[1, 3]] + deviation[[0, 2]]
        commands.append(-kp * ace - ki * integral)
        integral = integral + DT * ace
        measured = plant.step(commands[-1])

    network = areas(frequencies=[1, 3], tie_flows=[0, 2], bias=BIAS)
    trajectory = network.simulate(f"pi:{kp},{ki}", seconds=ticks * DT).trajectory
    own = np.column_stack([trajectory["north.u1"], trajectory["south.u2"]])
    np.testing.assert_allclose(own, commands, atol=1e-9)
    # Each area ends by covering its own load.
    np.testing.assert_allclose(own[-1], LOAD, atol=1e-3)


def test_what_is_missing_is_named() -> None:
    with pytest.raises(InputError, match="`tie_flows` and `bias`"):
        areas(frequencies=[1, 3]).simulate("pi:0.3,0.4")
    with pytest.raises(InputError, match="`bias` needs `tie_flows`"):
        areas(frequencies=[1, 3], bias=20)
    with pytest.raises(InputError, match="`tie_flows` counts from 0"):
        areas(frequencies=[1, 3], tie_flows=[0, 4], bias=20)
