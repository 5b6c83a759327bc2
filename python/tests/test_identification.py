import runpy
from pathlib import Path

import numpy as np
import pytest

import tieline
from tieline import InputError, Network

TWO = Network("two-area").with_setting("dt=0.1")


def test_a_frame_a_dict_and_a_result_give_one_model_whose_gain_fits_the_original():
    logged = TWO.simulate("start", dither=True, seconds=600)
    fitted = TWO.identify(logged.trajectory)
    for same in (logged, logged.table("trajectory"), [logged.trajectory.set_index("time")]):
        assert TWO.identify(same).files["network.toml"] == fitted.files["network.toml"]
    assert fitted.excited and set(fitted.responses["input"]) == {"one.control", "two.control"}
    gain = fitted.to_network().solve(no_margins=True)
    assert TWO.cost(gain) < 1.02 * TWO.solve(no_margins=True).cost
    with pytest.raises(InputError, match="a log is a data frame"):
        TWO.identify(np.zeros((5, 5)))


def test_a_plain_table_needs_no_network():
    u, y = np.random.default_rng(1).standard_normal(2000), np.zeros(2000)
    for tick in range(3, 2000):
        y[tick] = 0.8 * y[tick - 1] + 2 * u[tick - 3]
    fitted = tieline.identify({"time": np.arange(2000) / 4, "u": u, "y": y}, inputs="u", outputs="y")
    expected = 10 * (1 - 0.8 ** np.maximum(np.arange(101) - 2, 0))
    np.testing.assert_allclose(fitted.responses["response"], expected, atol=1e-3)
    assert fitted.dt == 0.25 and fitted.held_out["simulated"] < 1e-3


def test_half_an_hour_of_andes_kundur_grid_comes_near_the_best_linear_design():
    network = runpy.run_path(str(Path(__file__).parents[2] / "examples/andes_kundur.py"))["network"]
    gain = network.learn(method="live", seconds=1800, alarm={"frequency": 0.2})
    assert network.simulate(gain, seconds=400, seed=77).cost < 55.5
