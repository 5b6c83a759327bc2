import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from tieline import InputError, Network, TielineWarning, Triggered

SHORT = {"seconds": 3, "rollouts": 3}
SUMS = {}
pytestmark = pytest.mark.filterwarnings("ignore::tieline.TielineWarning")


def summing(agent, view):
    """This integrator keeps its state in a variable of the module, and never resets it."""
    SUMS[agent] = SUMS.get(agent, 0) + view.own[:, 0]
    return -SUMS[agent]


class Summing:
    def __init__(self):
        self.sums = {}

    def __call__(self, agent, view):
        self.sums[agent] = self.sums.get(agent, 0) + view.own[:, 0]
        return -self.sums[agent]


def test_gains_and_functions_stand_in_one_frame(mixed, optimal):
    controllers = {"optimal": optimal, "half": 0.5 * optimal.k, "played": lambda agent, view: view.linear(optimal)}
    options = {"event": "any-line", "tolerate": "cut,between=mg2:mg3", "require": {"peak_frequency": "2 Hz"}, **SHORT}
    result = mixed.assess(controllers, **options)
    costs = result.assessment.pivot(index="test", columns="controller", values="cost")
    assert costs.shape == (10, 3) and list(costs["played"]) == pytest.approx(list(costs["optimal"]), rel=1e-11)
    assert "played" in result.passed and "function of your own" in result.verdict
    with ThreadPoolExecutor(2) as pool:
        assert mixed.assess(controllers, executor=pool, **options).files == result.files
    assert mixed.assess("start", require="rocof=1e-9", **SHORT).passed == []
    assert list(mixed.assess(optimal.k.tolist(), **SHORT).assessment["controller"]) == ["gain 1"]


def test_each_run_gets_a_controller_as_new_wherever_it_keeps_its_state(mixed):
    sums = {}

    def enclosed(agent, view):
        sums[agent] = sums.get(agent, 0) + view.own[:, 0]
        return -sums[agent]

    table = mixed.assess([summing, enclosed, Summing(), Summing().__call__], event="any-line", **SHORT).assessment
    alone = mixed.simulate(Summing(), fault="trip,between=mg5:mg6,from=1", set="load_step=[]", **SHORT)
    assert list(table["cost"][-4:]) == [alone.cost] * 4 and not sums and not SUMS
    assert list(table["controller"][:3]) == ["summing", "enclosed", "Summing"]


def test_a_controller_that_cannot_be_copied_runs_once_in_simulate_and_gets_a_warning_in_a_table(mixed):
    locked = Summing()
    locked.lock = threading.Lock()
    assert b"without them" not in mixed.simulate(locked, fault="cut", **SHORT).files["frequency.csv"]
    with pytest.warns(TielineWarning, match="gave other results"):
        mixed.assess(locked, event="any-line", **SHORT)


def test_a_function_works_in_sweep_and_contingency_and_runs_without_the_faults(mixed, optimal):
    def played(agent, view):
        return view.linear(optimal)

    sweep = {"vary": {"communication.links": ["lines", "full"]}, "seeds": 2, **SHORT}
    assert list(mixed.sweep(controller=played, **sweep).sweep["cost"]) == pytest.approx(list(mixed.sweep(optimal, **sweep).sweep["cost"]))
    own, built_in = (mixed.contingency(gain, **SHORT).contingency.set_index("failure") for gain in (played, optimal))
    assert dict(own["test_cost"]) == pytest.approx(dict(built_in["test_cost"])) and own["stable"].isna().all()
    own, built_in = (mixed.simulate(gain, fault="delay,seconds=0.2", **SHORT).verdict for gain in (played, optimal))
    assert own.split(". ")[0] in built_in and "RMS frequency deviation" in own
    with pytest.raises(InputError, match="only `simulate`, `assess`"):
        mixed.analyze(played)


def test_a_controller_that_needs_its_faults_still_gets_its_result(mixed):
    def expecting(agent, view):
        assert not any(fresh.any() for fresh in view.fresh.values())
        return 0.0

    with pytest.warns(TielineWarning, match="failed in the run without the faults"):
        assert mixed.simulate(expecting, fault="cut", seconds=1).cost > 0


def test_a_trigger_decides_in_each_rollout_and_the_outputs_list_its_messages(optimal):
    network, last = Network("mixed").with_setting("communication.hold_for=100"), {}

    def control(agent, view):
        return view.linear(optimal)

    periodic = network.simulate(Triggered(control, lambda agent, view: view.tick % 4 == 0), **SHORT)
    assert periodic.cost == pytest.approx(network.simulate(optimal, set="communication.every=4", **SHORT).cost, rel=1e-11)

    def has_moved(agent, view):
        drift = np.abs(view.own[:, 0] - last.get(agent, np.inf))
        view.log("drift", np.minimum(drift, 1))
        last[agent] = np.where(drift > 0.01, view.own[:, 0], last.get(agent, 0))
        return drift > 0.01

    result = network.simulate(Triggered(control, has_moved), **SHORT)
    sent = result.sends.query("agent == 'mg2'")["time"]
    assert 1 < len(sent) < 30 and list(sent) == list(result.logged.query("`mg2.drift` > 0.01")["time"])
    with pytest.raises(InputError, match="trigger of `mg1` must return True or False"):
        network.simulate(Triggered(control, lambda agent, view: None))


def test_a_unit_trips_in_an_environment():
    network = Network("island").with_fault("trip,unit=town.d1,from=1")
    env = network.gym_env(seconds=4)
    env.reset(seed=1)
    nadir = [env.step(np.zeros(4))[4] for _ in range(40)][-1]["nadir"]
    assert nadir == min(own["nadir"] for own in network.simulate("zero", seconds=4).frequency.values()) < -0.2
