"""Copies a controller with all its state, so that a further run neither sees nor changes what an earlier one has left."""

import dis
import io
import pickle
import sys
from collections import deque
from collections.abc import Iterator
from types import CellType, CodeType, FunctionType, ModuleType
from typing import Any

CONTAINERS = (list, dict, set, deque)


class Snapshot:
    """A controller as it is now. `copy.deepcopy` would share the variables that a function has captured."""

    def __init__(self, controller: Any) -> None:
        """Raises whatever pickling does, if the controller holds something that cannot be copied."""
        file = io.BytesIO()
        writer = Writer(file)
        writer.dump(controller)
        self._bytes, self._shared = file.getvalue(), writer.shared

    def copy(self) -> Any:
        return Reader(io.BytesIO(self._bytes), self._shared).load()


class Namespace:
    """Stands for a module's variables. Each copy of a controller gets its own dict of them."""

    def __init__(self, variables: dict[str, Any]) -> None:
        self.variables = variables


class Writer(pickle.Pickler):
    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file, pickle.HIGHEST_PROTOCOL)
        self.shared: dict[int, Any] = {}
        self._namespaces: dict[int, Namespace] = {}

    def persistent_id(self, value: Any) -> int | None:
        """Code, libraries, and Tieline's own networks and results are shared with the copies."""
        if isinstance(value, type) and is_users(vars(sys.modules.get(value.__module__, sys))):
            refuse_shared_state(value)
        is_library_function = isinstance(value, FunctionType) and not (value.__closure__ or is_users(value.__globals__))
        is_code = isinstance(value, type | ModuleType | CodeType | Namespace) or is_library_function
        if not is_code and type(value).__module__ not in ("tieline._network", "tieline._results"):
            return None
        self.shared[id(value)] = value
        return id(value)

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, CellType):
            return empty_cell, (), [value.cell_contents], None, None, fill_cell
        if not isinstance(value, FunctionType):
            return NotImplemented
        module = value.__globals__
        namespace = self._namespaces.setdefault(id(module), Namespace(module))
        used = {name: module[name] for _, name in global_uses(value.__code__) if name in module and is_users(module)}
        state = used, value.__defaults__, value.__kwdefaults__, vars(value)
        return FunctionType, (value.__code__, namespace, None, None, value.__closure__), state, None, None, fill_function


class Reader(pickle.Unpickler):
    def __init__(self, file: io.BytesIO, shared: dict[int, Any]) -> None:
        super().__init__(file)
        self._shared = {key: dict(own.variables) if isinstance(own, Namespace) else own for key, own in shared.items()}

    def persistent_load(self, key: int) -> Any:
        return self._shared[key]


def is_users(module: dict[str, Any]) -> bool:
    """Whether these are the variables of a script, a notebook or a module of the user's, and not those of a library."""
    name, path = module.get("__name__", ""), module.get("__file__") or ""
    is_library = name.partition(".")[0] in {*sys.stdlib_module_names, "tieline"} or "-packages" in path
    return name == "__main__" or not is_library


def global_uses(code: CodeType) -> Iterator[tuple[str, str]]:
    """Each instruction that reads or writes a variable of the module, with that variable's name."""
    yield from ((step.opname, step.argval) for step in dis.get_instructions(code) if step.opname.endswith("_GLOBAL"))
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from global_uses(inner)


def refuse_shared_state(kind: type) -> None:
    """The copies share a class, so it must not keep state outside its instances."""
    members = [member for name, member in vars(kind).items() if isinstance(member, FunctionType) or name[0] != "_"]
    for method in [member for member in members if isinstance(member, FunctionType)]:
        members += [cell.cell_contents for cell in method.__closure__ or ()]
        members += [[] if "STORE" in use else method.__globals__.get(name) for use, name in global_uses(method.__code__)]
    if any(isinstance(member, CONTAINERS) for member in members):
        raise pickle.PicklingError(f"{kind.__name__} may keep state outside its instances")


def empty_cell() -> CellType:
    return CellType()


def fill_cell(cell: CellType, contents: list[Any]) -> None:
    (cell.cell_contents,) = contents


def fill_function(function: FunctionType, state: tuple[Any, ...]) -> None:
    used, function.__defaults__, function.__kwdefaults__, attributes = state
    function.__globals__.update(used)
    vars(function).update(attributes)
