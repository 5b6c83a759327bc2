"""An episode that any thread can step."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from . import _native


class LodgedEpisode:
    """The simulator's episodes cannot leave their thread. So this one has a thread of its own, which takes all calls."""

    def __init__(self, launch: Callable[[], _native.Episode]) -> None:
        self._process = os.getpid()
        self._thread = ThreadPoolExecutor(1, "tieline-episode")
        self._episode = self._thread.submit(launch).result()

    def is_here(self) -> bool:
        return self._process == os.getpid()

    def __getattr__(self, method: str) -> Callable[..., Any]:
        return lambda *arguments: self._thread.submit(getattr(self._episode, method), *arguments).result()
