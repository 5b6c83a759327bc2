"""Controllers of the user's own, as a job runs them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from . import _native
from ._agents import Layout, View, agents_of, observed_values
from ._snapshot import Snapshot
from .errors import InputError

Controller = Callable[[str, View], ArrayLike | None]


@dataclass(frozen=True)
class Triggered:
    """A controller that decides in which ticks it sends, as an event trigger does."""

    control: Controller
    """Returns an agent's inputs, as any controller of your own does."""
    send: Callable[[str, View], ArrayLike]
    """Returns whether an agent sends the measurement in `view.own`: one truth value, or one for each rollout.

    It is called before the tick's messages travel. The network's `every` and `on_change` apply too.
    """

    def __call__(self, agent: str, view: View) -> ArrayLike | None:
        return self.control(agent, view)


class Run(Protocol):
    """One run of a controller, from its first tick. Observations and answers are doubles, agent by agent."""

    logged: list[tuple[int, str, float]]

    def inputs(self, tick: int, observations: bytearray) -> bytes: ...


class Steering(Protocol):
    def outline(self) -> tuple[str, bool, bool]:
        """The name, whether each run starts afresh, and whether the runs have a method `sends`."""

    def begin(self, network: _native.Network) -> Run: ...


class Replay:
    """Gives recorded inputs once more."""

    def __init__(self, recorded: Callable[[int], bytes]) -> None:
        self._recorded = recorded
        self.logged: list[tuple[int, str, float]] = []

    def outline(self) -> tuple[str, bool, bool]:
        return "the episode", False, False

    def begin(self, network: _native.Network) -> Run:
        return self

    def inputs(self, tick: int, observations: bytearray) -> bytes:
        return self._recorded(tick)


class OwnController:
    """Each run gets a copy of the controller, as far as one can be made. Only the test of `simulate` gets the original."""

    def __init__(self, controller: Any, name: str | None, job: str, needs_copies: bool) -> None:
        if not callable(controller):
            raise InputError(f"a controller is a function of an agent and its view, not {type(controller).__name__}")
        named = controller.control if isinstance(controller, Triggered) else controller
        own_name = getattr(named, "__name__", type(named).__name__)
        self._name = name or ("your controller" if own_name == "<lambda>" else own_name)
        self._controller, self._is_simulation, self._runs = controller, job == "simulate", 0
        try:
            self._snapshot = Snapshot(controller) if needs_copies else None
            if self._snapshot:
                self._snapshot.copy()
        except Exception:  # noqa: BLE001
            self._snapshot = None

    def outline(self) -> tuple[str, bool, bool]:
        return self._name, self._snapshot is not None, isinstance(self._controller, Triggered)

    def begin(self, network: _native.Network) -> Run:
        self._runs += 1
        if self._snapshot is None or self._is_simulation and self._runs == 1:
            return ControllerRun(self._controller, network)
        return (OptionalRun if self._is_simulation else ControllerRun)(self._snapshot.copy(), network)


class ControllerRun:
    def __init__(self, controller: Any, network: _native.Network) -> None:
        self._controller, self._agents, self._sends = controller, agents_of(network), network.sends()
        self._layout: Layout | None = None
        self._views: dict[str, View] = {}
        self.logged: list[tuple[int, str, float]] = []

    def _observe(self, tick: int, observations: bytearray) -> Layout:
        if self._layout is None:
            values = sum(observed_values(agent, self._sends) for agent in self._agents.values())
            self._layout = Layout(self._agents, (len(observations) // (8 * values),), self._sends)
        # What a trigger has logged is kept until the same tick's inputs are given.
        earlier = {name: view._logged for name, view in self._views.items() if view.tick == tick}
        seen = self._layout.split(np.frombuffer(observations)).items()
        self._views = {name: View(self._agents, name, tick, own, self._sends) for name, own in seen}
        for name, logged in earlier.items():
            self._views[name]._logged = logged
        return self._layout

    def sends(self, tick: int, observations: bytearray) -> bytes:
        self._observe(tick, observations)
        return b"".join([decisions(name, self._controller.send(name, view), view) for name, view in self._views.items()])

    def inputs(self, tick: int, observations: bytearray) -> bytes:
        layout = self._observe(tick, observations)
        actions = layout.join({name: self._controller(name, view) for name, view in self._views.items()})
        logs = enumerate(view._logged for view in self._views.values())
        self.logged = [(agent, name, value) for agent, logged in logs for name, value in logged.items()]
        return actions


class OptionalRun(ControllerRun):
    """The run without the faults. If the controller fails in it, it gives no inputs, and the job does without it."""

    _has_failed = False

    def sends(self, tick: int, observations: bytearray) -> bytes:
        return self._attempt(super().sends, tick, observations)

    def inputs(self, tick: int, observations: bytearray) -> bytes:
        return self._attempt(super().inputs, tick, observations)

    def _attempt(self, answer: Callable[[int, bytearray], bytes], tick: int, observations: bytearray) -> bytes:
        try:
            return b"" if self._has_failed else answer(tick, observations)
        except Exception:  # noqa: BLE001
            self._has_failed = True
            return b""


def decisions(agent: str, given: Any, view: View) -> bytes:
    values, rollouts = np.asarray(given), len(view.own)
    if values.dtype.kind not in "biu" or values.size not in (1, rollouts):
        raise InputError(f"the trigger of `{agent}` must return True or False, or one of those for each of {rollouts} rollouts")
    return np.broadcast_to(values.ravel(), rollouts).astype(np.float64).tobytes()
