import html.parser
import pickle
import sys

import nbclient
import nbformat
import numpy as np
import pandas as pd
import pytest

from tieline import Fault, InputError, JobError, Network, TielineWarning

pytestmark = pytest.mark.filterwarnings("ignore::tieline.TielineWarning")


def test_messages_use_pythons_names(mixed):
    for call, phrase in [
        (lambda: mixed.learn(random_state=1), "there is no option `random_state`"),
        (lambda: mixed.learn(radius=1), '`radius` has no effect.*use it with `estimator="one-point"`'),
        (lambda: mixed.analyze("start", max_delay=1e9), "`max_delay` cannot be"),
        (lambda: mixed.design(links=1, within=2), "`bytes_per_second`"),
        (lambda: mixed.with_fault("loss,probability=2"), 'fault="loss,probability=2"'),
        (lambda: mixed.with_setting("risk.fraction=1e-3").learn(budget=900), "budget|bound"),
    ]:
        with pytest.raises((InputError, JobError), match=f"(?s){phrase}") as raised:
            call()
        assert " --" not in str(raised.value).replace(" -->", "")
    with pytest.warns(TielineWarning, match='add `set="communication.hold_for=SECONDS"`'):
        mixed.with_fault("loss,probability=0.1")
    assert "--" not in Network.sweep.__doc__.replace("----------", "")


@pytest.mark.parametrize(
    ("fault", "text"),
    [
        (Fault("loss", probability=np.float64(0.2)), "loss,probability=0.2"),
        (Fault("cut", between=("mg2", "mg3"), from_=1, one_way=True), "cut,between=mg2:mg3,from=1,one_way"),
        (Fault("partition", groups=[["mg1", "mg2"], ["mg5"]], until=None), "partition,groups=mg1:mg2/mg5"),
    ],
)
def test_a_fault_from_keywords_is_its_text(mixed, fault, text):
    assert mixed.with_fault(pickle.loads(pickle.dumps(fault))) == mixed.with_fault(text) != mixed
    assert mixed.check(fault=[fault]).faults == mixed.check(fault=text).faults


def test_frames_are_loads_traces_and_tables(mixed, folder):
    loads = pd.DataFrame({"mg1": [0, 5, 2.5], "mg4": [1, np.nan, 0]}, pd.Index([0, 1.5, 3], name="time"))
    loads.to_csv("loads.csv")
    expected = mixed.with_setting("load_profile=loads.csv")
    for frame in [loads, loads.reset_index(), loads.set_axis(pd.to_timedelta([0, 1.5, 3], unit="s"))]:
        assert mixed.with_settings({"load_profile": frame}) == expected != mixed

    trace = pd.DataFrame({"time": [0, 1, 2], "delay": [0.1, "lost", 0]})
    trace.to_csv("trace.csv", index=False)
    faults = [Fault("trace", file=trace), Fault("trace", events=trace.to_numpy()), "trace,file=trace.csv"]
    assert len({mixed.with_fault(fault) for fault in faults}) == 1
    assert mixed.simulate("start", fault=faults[0]).cost == mixed.simulate("start", fault=faults[2]).cost

    microgrids = pd.DataFrame({"name": ["a", "b", "c"], "load_std": [5, np.nan, 7]})
    lines = pd.DataFrame({"from": ["a", "b"], "to": ["b", "c"]})
    network = Network({"microgrid": microgrids, "line": lines, "load_profile": loads[["mg1"]].set_axis(["c"], axis=1)})
    costs = [net.cost("start") for net in (network, Network.from_files(microgrids, lines))]
    assert costs[0] == costs[1] and network.design(candidates=lines[:1]).candidates == 1


def test_equal_networks_compare_equal(mixed):
    changed = mixed.with_settings({"communication.hold_for": 1, "communication.every": 2})
    assert changed == mixed.with_settings({"communication.every": 2.0, "communication.hold_for": 1})
    assert {mixed, Network("mixed"), pickle.loads(pickle.dumps(mixed))} == {mixed} and mixed != changed != "mixed"


def test_a_gain_takes_part_in_arithmetic(mixed, optimal):
    k = optimal.k
    for found, expected in [(0.9 * optimal, 0.9 * k), (optimal / 2 - optimal, -k / 2), (1 - -optimal, 1 + k)]:
        np.testing.assert_array_equal(found, expected)
    assert np.asarray(optimal).shape == (6, 24) and mixed.cost(0.9 * optimal) != mixed.cost(optimal)


def test_truths_are_boolean_and_frequency_quality_is_a_frame(mixed, optimal):
    margins = mixed.analyze(optimal, max_delay=0.5).margins
    assert margins.stable.dtype == bool and margins[~margins.stable].cost.isna().all() and not margins.stable.all()
    on_change = Network("six").with_setting("communication.on_change=0.1")
    unknown = on_change.contingency("start", seconds=1, rollouts=1).contingency.stable
    assert unknown.dtype == "boolean" and unknown.isna().all()
    test = mixed.simulate(optimal, rollouts=2)
    assert test.frequency_quality.loc["mg2", "nadir_mean"] == test.frequency["mg2"]["nadir_mean"]


@pytest.mark.parametrize("name", ["mixed", "valley", "platoon"])
def test_all_trajectories_come_as_one_array(name):
    network, options = Network(name).with_fault("loss,probability=0.3"), {"seconds": 3, "rollouts": 130}
    plain, kept = (network.simulate("start", trajectories=keeps, **options) for keeps in (False, True))
    assert kept.summary == plain.summary and kept.trajectories.shape == (130, *plain.trajectory.shape)
    np.testing.assert_array_equal(kept.trajectories[0], plain.trajectory)
    if name == "mixed":
        frequencies = kept.trajectories[:, :, plain.trajectory.columns.get_loc("mg2.frequency")]
        assert np.sqrt((frequencies**2).mean(axis=1)).mean() == pytest.approx(plain.frequency["mg2"]["rms_mean"])


def test_a_simulation_starts_from_a_given_state(mixed, optimal):
    network = mixed.with_settings({"load_step": []})
    model, state = network.model(optimal), np.zeros(24)
    state[[0, 2, 6]] = 0.05, 3, -3
    named = {"mg1.frequency": 0.05, "mg1.tie_flow": 3, "mg2.tie_flow": -3}
    expected = np.linalg.matrix_power(model["A"] - model["B"] @ model["K"], 9) @ state
    for given in (state, named):
        trajectory = network.simulate(optimal, initial_state=given, load="steps", seconds=1).trajectory
        np.testing.assert_allclose(trajectory[model["state_names"]].iloc[9], expected, atol=1e-10)
    measured = Network.from_matrices(np.eye(2) / 2, [1, 0], c=[[1, 2]]).simulate("zero", initial_state=[1, 3], load="steps")
    assert list(measured.trajectory["plant.y1"][:2]) == [7, 3.5]
    for bad, phrase in [([1], "list of 24"), ({"mg1.frequenzy": 1}, "no state"), ({"mg1.tie_flow": 1}, "add up")]:
        with pytest.raises(InputError, match=phrase):
            network.simulate(optimal, initial_state=bad)


def test_a_displayed_result_is_small_and_whole():
    class Frames(html.parser.HTMLParser):
        def handle_starttag(self, tag, attributes):
            self.page = dict(attributes)["srcdoc"]

    small, large = Network("six").solve(), Network.generate("mesh", 225).simulate("start", seconds=100, fault="cut")
    frames = Frames()
    frames.feed(small._repr_html_())
    assert frames.page == small.files["report.html"].decode()
    assert len(large._repr_html_()) < 300_000 < len(large.files["report.html"]) and large.verdict in large._repr_html_()


def test_a_live_notebook_shows_each_plot_once(monkeypatch):
    monkeypatch.setenv("PATH", f"{sys.prefix}/bin")
    monkeypatch.delenv("MPLBACKEND", raising=False)
    cells = ["import tieline; test = tieline.Network('six').simulate('start'); test.plot('tie')", "test.plot('tie');"]
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(cell) for cell in cells])
    nbclient.NotebookClient(notebook).execute()
    assert [sum("image/png" in output.get("data", {}) for output in cell.outputs) for cell in notebook.cells] == [1, 1]
