import inspect
import json
import os
import pickle
import signal
import subprocess
import sys
import tempfile
import threading
import time
import typing
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from conftest import PROGRAM

import tieline
from tieline import InputError, JobError, Network, TielineWarning

pytestmark = pytest.mark.filterwarnings("ignore:no effect comes")
DELAY = "delay,seconds=0.2"
# The library's test runs the same lines.
JOBS = (Path(__file__).parents[2] / "tests/samples/jobs.txt").read_text().splitlines()


def keywords(flags):
    def value(text):
        try:
            return json.loads(text or "true")
        except ValueError:
            return text

    pairs = (flag.partition(" ") for flag in f" {flags}".split(" --")[1:])
    return {name.replace("-", "_"): value(text) for name, _, text in pairs}


@pytest.mark.parametrize("fault", [None, DELAY])
@pytest.mark.parametrize("line", JOBS)
def test_a_job_gives_the_programs_bytes(program, line, fault):
    job, _, flags = line.partition(" ")
    network = Network("two-area").with_setting("dt=0.1")
    network = Network.from_toml(network.with_fault(fault).to_toml()) if fault else network
    result = getattr(network, job)(**keywords(flags))
    assert not list(Path().iterdir())
    assert result.summary == program(f"{line} two-area --set dt=0.1 {f'--fault {fault}' if fault else ''} --out out")
    assert result.files.keys() == {path.name for path in Path("out").iterdir() if "checkpoint" not in path.name} - {"files.json"}
    for name, content in result.files.items():
        assert content == Path("out", name).read_bytes(), name


@pytest.mark.parametrize("line", ["theory --points 2", "export"])
def test_a_job_without_faults_does_too(program, line):
    job, _, flags = line.partition(" ")
    assert getattr(Network("saadat"), job)(**keywords(flags)).summary == program(f"{line} saadat --out out")


def test_a_job_needs_no_folder_at_all(monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", "/nowhere")
    monkeypatch.setenv("TMPDIR", "/nowhere")
    network = Network.from_networkx(nx.path_graph(2))
    tests = [network.simulate(gain, seconds=1) for gain in (network.solve(), np.zeros((2, 8)))]
    assert "given-gain.npy" in tests[1].files and list(tieline.report(*tests).summary["folders"]) == ["1", "2"]


def test_a_seed_keeps_all_its_digits(program):
    seed = 2**63 + 1
    expected = program(f"simulate six --gain start --seconds 1 --seed {seed} --out out")
    assert Network("six").simulate("start", seconds=1, seed=np.uint64(seed)).summary == expected
    assert expected["seed"] == seed


def test_solve_and_design_find_their_gain_under_a_fault(mixed):
    delayed = mixed.with_setting("risk=none").with_fault("delay,seconds=0.5")
    assert delayed.analyze(delayed.solve(), max_delay=0).cost == pytest.approx(5985, rel=1e-4)


def test_a_pickle_of_the_first_release_keeps_its_fault_for_any_job():
    base, restored = Network("two-area"), Network.__new__(Network)
    restored.__setstate__(("not read", base.to_toml(), (("fault", DELAY), ("set", "dt=0.1")), set()))
    assert restored.to_toml() == base.with_fault(DELAY).with_setting("dt=0.1").to_toml()


@pytest.mark.parametrize("job", [*dict.fromkeys(line.split()[0] for line in JOBS), "theory", "export", "identify", "paper"])
def test_a_signature_has_the_options_of_its_request(job):
    function = getattr(Network, job, tieline.paper)
    parameters, hints = inspect.signature(function).parameters, typing.get_type_hints(function)
    declared = tieline._native.options_of(job)
    assert parameters.keys() - {"self"} == {name for name, *_ in declared} | (tieline._jobs.OWN_OPTIONS.keys() & parameters)
    for name, description, default, choices in declared:
        own = parameters[name].default
        assert str(own) == default if default else own in (None, False, (), inspect.Parameter.empty), name
        assert all(repr(choice) in str(hints[name]) for choice in choices) and description
        assert f"\n{name}\n    " in function.__doc__


def test_a_gain_may_be_a_result_an_array_a_list_or_a_folder(mixed, optimal):
    np.testing.assert_array_equal(optimal.k, optimal.summary["k"])
    gains = [optimal, optimal.k, optimal.k.tolist(), optimal.save("kept"), pickle.loads(pickle.dumps(optimal))]
    costs = {mixed.simulate(gain, seconds=2).cost for gain in gains}
    assert costs == {mixed.simulate("optimal", seconds=2).cost}
    assert costs != {mixed.simulate(0.9 * np.asarray(optimal), seconds=2).cost}


def test_tables_plots_and_the_report(mixed, optimal):
    test = mixed.with_fault("cut,between=mg2:mg3,from=1").simulate(optimal, seconds=5, out="out")
    expected = pd.read_csv("out/trajectory.csv")
    pd.testing.assert_frame_equal(test.trajectory, expected, check_exact=True)
    assert test.messages.query("`from` == 'mg2' and to == 'mg3'").dropped.item() == 40
    (axes,) = test.plot("frequency of").axes
    assert axes.get_ylabel() == "frequency deviation (mHz)" and len(axes.lines) == 2
    assert "<svg" in test._repr_html_() and test.verdict in repr(test)
    with pytest.raises(AttributeError, match="it has .*trajectory"):
        _ = test.trajectorie
    assert tieline.report(optimal, "out").comparison.shape[1] == 3
    assert any(name.endswith("-frequency.svg") for name in mixed.export(plots=test).files)


def test_only_numpy_is_needed():
    script = """
import sys
sys.modules.update(dict.fromkeys(["pandas", "matplotlib", "networkx", "gymnasium", "pettingzoo", "typing_extensions"]))
import tieline
net = tieline.Network("six")
assert net.simulate("start", seconds=1).trajectory["time"][3] == 0.3
assert net.vector_env(2).reset()[0]["mg1"].shape == (2, 10)
net.env()
"""
    assert (
        "this needs pettingzoo"
        in subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=False).stderr
    )


@pytest.mark.parametrize(
    ("call", "phrase"),
    [
        (lambda net: Network("nowhere"), "there is no network `nowhere`"),
        (lambda net: Network(3), "not int"),
        (lambda net: net.with_fault("los,probability=0.1"), "did you mean `loss`"),
        (lambda net: net.with_settings({"dt": -1}), "dt"),
        (lambda net: net.learn(budgt=5), "did you mean `budget`"),
        (lambda net: net.simulate("start", seconds=-1), "`seconds` cannot be"),
        (lambda net: net.simulate(), "either a gain or"),
        (lambda net: net.simulate(np.zeros((2, 3))), "2 by 3"),
        (lambda net: net.simulate(np.full((6, 24), np.nan)), "no matrix of finite numbers"),
        (lambda net: net.analyze(lambda agent, view: 0), "function"),
    ],
)
def test_bad_input_is_a_value_error_with_the_programs_message(mixed, call, phrase):
    with pytest.raises(InputError, match=phrase) as raised:
        call(mixed)
    assert isinstance(raised.value, ValueError) and "tieline-" not in str(raised.value)


def test_a_failed_job_raises_and_keeps_its_figures():
    with pytest.raises(JobError, match="bound") as raised:
        Network("one-area").with_setting("risk.bound=1e-30").solve()
    assert raised.value.result.feasible is False


def test_warnings_point_at_the_caller_and_come_once(recwarn):
    Network("six").with_fault("loss,probability=0.1").with_fault("cut,from=50").simulate("start", seconds=20)
    assert [warning.category for warning in recwarn] == [TielineWarning] * 2
    assert "hold_for" in str(recwarn[0].message) and {warning.filename for warning in recwarn} == {__file__}


def threads():
    return len(os.listdir("/proc/self/task"))


def settles_to(count):
    """A thread that has been joined may stay listed for a moment, and on a busy machine a job takes a while to end."""
    return any(threads() == count or time.sleep(0.01) for _ in range(6000))


@pytest.mark.parametrize(
    "job",
    [
        lambda: Network("six").simulate("start", seconds=1e7, rollouts=300, threads=3, out="out"),
        lambda: Network("six").learn(estimator="one-point", threads=3, out="out"),
        lambda: Network("six").sweep("start", vary={"dt": [0.1, 0.2]}, seeds=1000, seconds=1e6, threads=3, out="out"),
        lambda: Network.generate("chain", 64, mixed=True).solve(set={"risk.fraction": 0.01}, out="out"),
    ],
)
def test_ctrl_c_ends_a_long_job_and_leaves_no_thread(job):
    before = threads()
    # It fires only if the job has let go of the interpreter.
    timer = threading.Timer(0.7, os.kill, [os.getpid(), signal.SIGINT])
    timer.start()
    with pytest.raises(KeyboardInterrupt):
        job()
    timer.join()
    assert settles_to(before) and not Path("out/summary.json").exists()


def test_ctrl_c_ends_a_job_whose_simulator_hangs():
    is_stuck, is_released = threading.Event(), threading.Event()

    class Hanging:
        def reset(self, seed):
            return np.zeros(1)

        def step(self, u):
            is_stuck.set()
            is_released.wait(300)
            return np.zeros(1)

    before = threads()
    threading.Thread(target=lambda: is_stuck.wait(300) and os.kill(os.getpid(), signal.SIGINT)).start()
    with pytest.raises(KeyboardInterrupt):
        Network.from_simulator(Hanging, dt=0.1, start=np.eye(1)).simulate("start")
    assert threads() > before
    is_released.set()
    assert settles_to(before)


def test_an_interrupted_learning_shows_its_progress_and_goes_on(capsys, monkeypatch):
    network, options = Network("two-area").with_setting("dt=0.1"), {"budget": 3000, "checkpoint_every": 0}
    show = tieline._jobs.Progress.show

    def interrupt(bar, line, percent):
        if percent is not None:
            bar._due = 0
            show(bar, line, percent)
            raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(tieline._jobs.Progress, "show", interrupt)
        network.learn(out="out", **options)
    assert "% of 3,000 rollouts" in capsys.readouterr().err
    assert network.learn(resume="out").files["gain.json"] == network.learn(**options).files["gain.json"]


def test_the_program_keeps_its_exit_codes():
    assert subprocess.run([PROGRAM, "check", "nowhere"], capture_output=True, check=False).returncode == 2
    assert tieline.__version__ in subprocess.check_output([sys.executable, "-m", "tieline", "--version"], text=True)


def test_a_design_is_a_gain_with_its_curve_and_its_network():
    design = Network.generate("chain", 3, mixed=True).design(links=1, fault="delay,seconds=0.2")
    assert list(design.curve["links"]) == [0, 1, 2, 3] and len(design.links) == 1
    chosen = Network.from_toml(design.files["network.toml"].decode())
    assert chosen.analyze(design, max_delay=0).cost == pytest.approx(design.cost, rel=1e-8)


def test_a_gain_tolerates_faults(mixed):
    network = Network("two-area")
    gain = network.solve(tolerate=[tieline.Fault("delay", seconds=0.03), "any-cut"])
    assert gain.conditions.stable.dtype == bool and gain.conditions.stable.all()
    assert gain.tolerance["mean_cost"] == pytest.approx(gain.conditions.cost.mean())
    assert 'tolerate="delay,on=actuators,seconds=0.5"' in mixed.solve().verdict
