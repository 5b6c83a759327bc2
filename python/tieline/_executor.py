"""Hands the cases of an assessment, a sweep or a contingency to an executor."""

import time
from collections import deque
from concurrent.futures import Executor
from typing import Any

from . import _native
from ._simulator import Simulator
from .errors import InputError

POLL_SECONDS = 0.01
# Dask's executor cannot cancel a case. So only a window of cases is submitted, which grows while workers seem idle.
FIRST_WINDOW = 16
# A case that ends within this time has not queued for long.
SHORT_SECONDS = 2.0


def run_case(experiment: bytes, simulator: Simulator | None) -> bytes:
    return _native.run_experiment(experiment, simulator)


class Cases:
    """The cases of one job. The native job calls `begin`, and then `advance` until each case has ended."""

    def __init__(self, executor: Executor, simulator: Simulator | None) -> None:
        if not callable(getattr(executor, "submit", None)):
            raise InputError(f"`executor` is one of `concurrent.futures`, not {type(executor).__name__}")
        self._executor, self._simulator = executor, simulator
        self._waiting: deque[tuple[int, bytes]] = deque()
        self._running: dict[int, tuple[Any, float]] = {}
        self._window = FIRST_WINDOW
        self._quickest = float("inf")

    def begin(self, experiments: list[bytes]) -> None:
        self._waiting.extend(enumerate(experiments))

    def advance(self) -> list[tuple[int, bytes]]:
        """Waits a moment, and returns the cases that have ended, each with its finding."""
        while self._waiting and len(self._running) < self._window:
            index, experiment = self._waiting.popleft()
            self._running[index] = self._executor.submit(run_case, experiment, self._simulator), time.monotonic()
        time.sleep(POLL_SECONDS)
        ended = []
        for index in [index for index, (future, _) in self._running.items() if future.done()]:
            future, submitted = self._running.pop(index)
            seconds = time.monotonic() - submitted
            self._quickest = min(self._quickest, seconds)
            # A case that hardly had to queue suggests that some workers are idle.
            self._window += seconds < max(1.5 * self._quickest, SHORT_SECONDS)
            ended.append((index, future.result()))
        return ended

    def cancel(self) -> None:
        for future, _ in self._running.values():
            future.cancel()
