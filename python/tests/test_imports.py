import ast
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

import pytest

import tieline

SOURCES = {path.stem: path.read_text(encoding="utf-8") for path in Path(tieline.__file__).parent.glob("*.py")}


def imported_modules(source):
    """The package's modules that `source` imports anywhere, even within a function or only for the type checker."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import | ast.ImportFrom):
            is_relative, module = getattr(node, "level", 0), getattr(node, "module", None)
            for alias in node.names:
                path = ".".join(filter(None, ["tieline" if is_relative else None, module, alias.name]))
                package, _, inner = path.partition(".")
                name = inner.partition(".")[0]
                if package == "tieline" and name != "_native":
                    yield name if name in SOURCES else "__init__"


def import_order(sources):
    return list(TopologicalSorter({name: set(imported_modules(text)) for name, text in sources.items()}).static_order())


def test_no_modules_import_each_other_in_a_cycle():
    assert sorted(import_order(SOURCES)) == sorted(SOURCES)


@pytest.mark.parametrize("line", ["from ._network import Network", "from . import Network", "import tieline._network"])
def test_a_cycle_is_seen_even_within_a_function(line):
    with pytest.raises(CycleError):
        import_order(SOURCES | {"_results": f"def hidden():\n    {line}"})
