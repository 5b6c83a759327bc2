import re
import runpy
import sys
from pathlib import Path

import matplotlib.image

ROOT = Path(__file__).parents[2]


def test_the_manuals_code_runs(capsys):
    exec("".join(re.findall(r"```python\n(.*?)```", (ROOT / "docs/python.md").read_text(), re.DOTALL)), {})  # noqa: S102
    printed = capsys.readouterr().out
    assert printed.startswith("(6, 24)") and "{'sent': 2000, 'dropped': 0" in printed


def test_the_page_on_simulators_runs(capsys):
    exec("".join(re.findall(r"```python\n(.*?)```", (ROOT / "docs/simulators.md").read_text(), re.DOTALL)), {})  # noqa: S102
    assert 0.02 < float(capsys.readouterr().out) < 0.2


def test_the_example_compares_two_controllers_and_plots_them(capsys, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["compare_controllers.py", "both.png"])
    tests = runpy.run_path(str(ROOT / "examples/compare_controllers.py"))["tests"]
    assert capsys.readouterr().out.count("24000 messages lost") == 2
    assert tests["learned gain"].cost != tests["written in Python"].cost
    assert matplotlib.image.imread("both.png").shape[:2] == (350, 700)
