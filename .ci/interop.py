"""Loads what `tieline export` writes in NumPy, SciPy, python-control and NetworkX, and sends a gain back."""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import control
import networkx
import numpy as np
from scipy.io import loadmat


def tieline(folder: Path, arguments: str) -> str:
    command = [str(Path(sys.argv[1]).resolve()), *arguments.split()]
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True, cwd=folder).stdout


def cost(folder: Path, arguments: str) -> float:
    return float(json.loads(tieline(folder, f"{arguments} --json"))["cost"])


def main(folder: Path) -> None:
    network = "mixed --set communication.links=full --set risk=none"
    tieline(folder, f"export {network} --gain optimal --out out")
    model, matlab = np.load(folder / "out/model.npz"), loadmat(folder / "out/model.mat")
    for name, array in model.items():
        same = [cell[0] for cell in matlab[name][:, 0]] if array.dtype.kind == "U" else matlab[name]
        np.testing.assert_array_equal(array, same)
    assert model["state_names"][5] == "mg2.generation"

    gain, riccati, _ = control.dlqr(model["A_reduced"], model["B_reduced"], model["Q_reduced"], model["R"])
    np.save(folder / "k.npy", gain)
    costs = [cost(folder, "analyze mixed --gain k.npy --max-delay 0"), np.trace(riccati @ model["W_reduced"])]
    np.testing.assert_allclose(costs, cost(folder, f"solve {network}"), rtol=1e-8)
    np.testing.assert_allclose(model["K_reduced"], gain, rtol=1e-4, atol=1e-6)

    graph = networkx.read_graphml(folder / "out/network.graphml")
    assert [kind for _, _, kind in graph.edges(data="kind")].count("line") == 5 and graph.number_of_edges() == 15
    assert all(link for _, _, link in graph.edges(data="link"))
    networkx.write_graphml(graph, folder / "again.graphml")
    (folder / "again.toml").write_text(tieline(folder, "import again.graphml"))
    assert cost(folder, "analyze again.toml --gain start") == cost(folder, "analyze mixed --gain start")


with tempfile.TemporaryDirectory() as scratch:
    main(Path(scratch))
