import control
import numpy as np
import pytest
from scipy import linalg, optimize

from tieline import InputError, Network, TielineWarning


def test_the_cost_is_scipys_and_infinite_for_an_unstable_gain(mixed, optimal):
    model = mixed.model(optimal)
    a, b, q, w, k = (model[f"{name}_reduced"] for name in "ABQWK")
    expected = np.trace(linalg.solve_discrete_lyapunov(a - b @ k, w) @ (q + k.T @ model["R"] @ k))
    for gain in (optimal, optimal.k, "optimal"):
        assert mixed.cost(gain) == pytest.approx(expected, rel=1e-9)
    assert mixed.cost(-optimal) == mixed.with_fault("delay,seconds=0.5").cost(optimal) == np.inf
    with pytest.raises(InputError, match="no exact formula"):
        mixed.with_fault("cut,until=3").cost(optimal)


def test_a_gain_beyond_the_links_has_them_all(mixed):
    full = mixed.with_setting("communication.links=full")
    k = full.solve().k
    with pytest.warns(TielineWarning, match="every link"):
        assert mixed.with_fault("delay,seconds=0.1").cost(k) == full.with_fault("delay,seconds=0.1").cost(k)


def test_an_optimiser_finds_the_best_gain():
    plant = Network.from_matrices([[1.1]], [[1]])
    found = optimize.minimize_scalar(lambda k: plant.cost([[k]]), bounds=(0.2, 2))
    assert found.fun == pytest.approx(plant.solve().cost, rel=1e-8)


@pytest.mark.parametrize("name", ["mixed", "valley", "platoon"])
def test_python_control_takes_the_open_and_the_closed_loop(name):
    network = Network(name)
    gain = network.solve()
    opened, closed = network.to_statespace(), network.to_statespace(gain)
    assert abs(closed.poles()).max() == pytest.approx(gain.spectral_radius, rel=1e-8)
    assert abs(control.feedback(opened, gain.k).poles()).max() == pytest.approx(gain.spectral_radius, rel=1e-8)
    controller = control.ss([], [], [], -gain.k, opened.dt, inputs=opened.output_labels, outputs=opened.input_labels)
    whole = network.to_statespace(disturbances=True)
    joined = control.interconnect([whole, controller], inputs=closed.input_labels, outputs=closed.output_labels)
    np.testing.assert_allclose(joined(0.5 + 2j), closed(0.5 + 2j), rtol=1e-5, atol=1e-9)


@pytest.mark.parametrize("name", ["mixed", "valley", "platoon"])
def test_a_model_makes_the_same_plant(name):
    network = Network(name).with_settings({"noise": []})
    model = network.model("optimal")
    for plant in (Network.from_matrices(model), Network.from_matrices(**model)):
        assert plant.dt == network.dt and plant.cost("start") == pytest.approx(network.cost("optimal"), rel=1e-8)


def test_a_guessed_tick_is_a_warning(recwarn):
    system = control.ss([[0, 316], [-316, 0]], [[0], [316]], np.eye(2), 0)
    k = Network.from_statespace(system, dt=1e-6).solve().k
    np.testing.assert_allclose(k, control.lqr(system, np.eye(2), 1)[0], rtol=2e-3)
    assert not recwarn
    with pytest.warns(TielineWarning, match="`dt` is taken as 0.1 s.*316 rad/s"):
        Network.from_statespace(system)
