import pickle
from pathlib import Path

import control
import networkx as nx
import numpy as np
import pytest
import tomllib
from scipy import linalg, signal

from tieline import InputError, Network

pytestmark = pytest.mark.filterwarnings("ignore:no effect comes")
ROOT = Path(__file__).parents[2]
A, B = np.array([[0.9, 0.4, 0], [0, 1.1, 0.3], [0.1, 0, 0.7]]), np.array([[0, 0], [1, 0], [0, 0.5]])


def cost(network):
    return network.simulate("pi:0.1,0.02", seconds=5).cost


def test_a_dict_a_file_and_a_pickle_give_the_same_network():
    path = ROOT / "topologies/valley.toml"
    keys = tomllib.loads(path.read_text())
    keys["microgrid"][0] |= {"state_weights": np.array([400, 0, 1, 0.02]), "area_time": np.float32(12), "bias": None}
    networks = [
        Network(keys),
        Network(path),
        Network.from_toml(path.read_text()),
        pickle.loads(pickle.dumps(Network(keys))),
    ]
    assert {cost(network) for network in networks} == {cost(Network("valley"))}
    village = networks[0].agents["village"]
    assert village.neighbours == ("works", "dam") and village.input_names[1] == "village.battery.control"


def test_tables_give_a_network():
    tables = [ROOT / f"tests/samples/valley-{table}.csv" for table in ("microgrids", "units", "lines")]
    np.testing.assert_allclose(
        Network.from_files(*tables).model("zero")["A"], Network("valley").model("zero")["A"], atol=1e-12
    )


def test_a_case_gives_a_network():
    files = [ROOT / f"tests/samples/grids/coast.{ending}" for ending in ("raw", "dyr")]
    with pytest.warns(UserWarning) as warnings:
        network = Network.from_files(*files, per="area", load_step=["bus=6,size=10", "bus=4,size=5,at=2"])
    assert any("SEXS × 2" in str(warning.message) for warning in warnings)
    last = network.simulate("zero", load="steps").trajectory.iloc[-1]
    assert last["area1.load"] + last["area2.load"] == pytest.approx(15, rel=1e-6) and last["mean_frequency"] < 0


def test_matrices_give_scipys_regulator():
    q, r = np.diag([1, 2, 3.0]), np.diag([1, 0.5])
    agents = {"left": {"states": [0, 2], "inputs": [1]}, "right": {"states": [1], "inputs": [0]}}
    network = Network.from_matrices(A, B, q, r, agents=agents, noise_std=[1, 2, 1], dt=0.5)
    riccati = linalg.solve_discrete_are(A, B, q, r)
    gain = network.solve()
    np.testing.assert_allclose(gain.k, np.linalg.solve(r + B.T @ riccati @ B, B.T @ riccati @ A), rtol=1e-8)
    assert gain.cost == pytest.approx(np.trace(riccati @ np.diag([1, 4, 1])), rel=1e-10)
    played = network.simulate(controller=lambda agent, view: view.linear(gain))
    assert played.cost == pytest.approx(network.simulate(gain).cost, rel=1e-10) and network.dt == 0.5


@pytest.mark.parametrize("make", [control.ss, signal.StateSpace])
def test_a_state_space_system_is_held_over_a_tick(make):
    c, d = np.array([[1.0, 0, 1]]), np.zeros((1, 2))
    held = signal.cont2discrete((A, B, c, d), 0.2)
    systems = [(make(A, B, c, d), 0.2), (make(*held[:4], dt=0.2), None)]
    for system, dt in systems:
        model = Network.from_statespace(system, dt=dt).model("zero")
        for name, expected in zip("ABC", held, strict=False):
            np.testing.assert_allclose(model[name], expected, atol=1e-12)
    with pytest.raises(InputError, match="direct term"):
        Network.from_statespace(make(A, B, c, d + 1))


def test_a_graph_gives_its_microgrids_and_lines():
    graph = nx.path_graph(3)
    battery = [{"kind": "battery", "converter_time": 0.2, "droop": 0.01}]
    graph.nodes[0].update(profile="weak", load_std=5, pos=(0, 1))
    graph.nodes[2].update(load_std=7.5, state_weights=np.array([1e5, 0, 1, 1]), unit=battery)
    graph.edges[1, 2]["coefficient"] = 500
    with pytest.warns(UserWarning, match="pos"):
        network = Network.from_networkx(graph, dt=0.05, communication={"links": "full"})
    keys = {
        "dt": 0.05,
        "microgrid": [
            {"name": "0", "profile": "weak", "load_std": 5},
            {"name": "1"},
            {"name": "2", "load_std": 7.5, "state_weights": [1e5, 0, 1, 1], "unit": battery},
        ],
        "line": [{"between": ["0", "1"]}, {"between": ["1", "2"], "coefficient": 500}],
    }
    assert cost(network) == cost(Network(keys)) and network.agents["0"].neighbours == ("1", "2")
    assert list(network.simulate("start", seconds=1).messages["from"][:2]) == ["0", "0"]


def test_any_name_can_be_plotted():
    figure = Network.from_networkx(nx.path_graph(["_a", "$x_$"])).simulate("start", seconds=1).plot("tie flow")
    figure.savefig("plot.png")
    assert [text.get_text() for text in figure.axes[1].get_legend().texts] == [" _a", r"\$x_\$"]


def test_what_is_no_network_is_refused():
    endless = {}
    endless["self"] = endless
    for build, phrase in [
        (lambda: Network(endless), "nested"),
        (lambda: Network({"dt": object()}), "cannot hold"),
        (lambda: Network({"microgrid": [{"name": "a", "drop": 1}]}), "did you mean `droop`"),
        (lambda: Network.from_matrices(A, B[:2]), "`b`"),
        (lambda: Network.from_matrices(A * 1j, B), "real numbers"),
        (lambda: Network.from_matrices(A, B, agents=["left"]), "dict of what each owns"),
        (lambda: Network.from_statespace(control.tf(1, [1, 1])), "no state-space system"),
        (lambda: Network.from_matrices(A, B, Q=1), "did you mean `q`"),
        (
            lambda: Network.from_matrices(A, B, agents={"a": {"states": [0, 1], "inputs": [0, 1]}}),
            "no owner of state 2",
        ),
        (lambda: Network.from_matrices(A, B, agents={"a": {"states": [0, 1, 3]}}), "no state 3"),
        (lambda: Network.from_networkx({}), "no NetworkX graph"),
    ]:
        with pytest.raises(InputError, match=phrase):
            build()


def test_a_plant_of_1800_states_is_taken_as_it_is():
    a = np.random.default_rng(1).normal(size=(1800, 1800)) / 100
    network = Network.from_matrices(a, a[:, :1], q=0, noise_input=a[:, :1])
    assert network.check().states == 1800
    assert pickle.loads(pickle.dumps(network)).to_toml() == network.to_toml()
