"""Runs one of the program's jobs in this process, and reads what it leaves."""

import json
import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any

import numpy as np

from . import _native
from ._agents import Agent
from ._options import flags
from ._progress import Progress
from ._results import Gain, Result
from ._warnings import warn_of
from .errors import InputError, JobError

if TYPE_CHECKING:
    from typing_extensions import Self

Steering = Callable[[int, bytearray], bytes]


class Supervisor:
    """Answers a running job."""

    def __init__(self, shows_progress: bool, steering: Steering | None) -> None:
        self.bar, self._steering = Progress() if shows_progress else None, steering
        self.warnings: list[str] = []

    def progress(self, line: str, percent: int | None) -> None:
        if self.bar:
            self.bar.show(line, percent)

    def warning(self, text: str) -> None:
        self.warnings.append(text)

    def tick(self, tick: int, observations: bytearray) -> bytes:
        return self._steering(tick, observations) if self._steering else b""


class Job:
    """Owns a scratch folder for the files that stand for its arguments."""

    def __init__(self, command: str, warned: set[str] | None = None) -> None:
        self._command, self._warned = command, set(warned or ())
        self._scratch = TemporaryDirectory(prefix="tieline-")

    def __enter__(self) -> "Self":
        return self

    def __exit__(self, *_: object) -> None:
        self._scratch.cleanup()

    def path(self, name: str) -> Path:
        return Path(self._scratch.name) / name

    def file(self, name: str, text: str) -> str:
        self.path(name).write_bytes(text.encode())
        return str(self.path(name))

    def folder(self, result: Result | str | os.PathLike[str], name: str) -> str:
        return os.fspath(result.save(self.path(name)) if isinstance(result, Result) else result)

    def gain(self, gain: Any, name: str) -> str | None:
        """A name or a path stays as it is."""
        if gain is None or isinstance(gain, str | os.PathLike):
            return None if gain is None else str(os.fspath(gain))
        if isinstance(gain, Gain):
            return self.file(f"{name}.json", gain.files["gain.json"].decode())
        try:
            matrix = np.asarray(gain).astype(np.float64, casting="same_kind")
        except (TypeError, ValueError) as cause:
            help = "; give a function as `controller=`" if callable(gain) else ""
            raise InputError(
                f"a gain is a Gain, a matrix, a name or a path, not {type(gain).__name__}{help}"
            ) from cause
        if not np.isfinite(matrix).all() or matrix.ndim > 2:
            raise InputError(f"the {name} is no matrix of finite numbers")
        np.save(self.path(f"{name}.npy"), np.atleast_2d(matrix))
        return str(self.path(f"{name}.npy"))

    def text(self, arguments: Sequence[str]) -> str:
        """Of a command that only prints."""
        return self._run(arguments, Supervisor(True, None), is_steered=False)[0]

    def result(
        self,
        arguments: Sequence[str],
        options: Mapping[str, Any],
        agents: Mapping[str, Agent] | None = None,
        steering: Steering | None = None,
    ) -> Result:
        """With `agents`, the result is a `Gain`."""
        options = dict(options)
        supervisor = Supervisor(options.pop("progress", True), steering)
        if options.get("out") is None and options.get("resume") is None:
            options["out"] = self.path("out")
        summary, paths, failure = self._run([*flags(options), "--", *arguments], supervisor, steering is not None)
        files = {name: path.read_bytes() for name, path in paths}
        result = Result(json.loads(summary), files)
        if agents is not None and "gain.json" in files:
            result = Gain(result.summary, files, agents)
        if failure is not None:
            error = JobError(failure)
            error.result = result
            raise error
        return result

    def _run(
        self, arguments: Sequence[str], supervisor: Supervisor, is_steered: bool
    ) -> tuple[str, list[tuple[str, Path]], str | None]:
        try:
            left = _native.run([self._command, *arguments], supervisor, is_steered)
        except (InputError, JobError) as error:
            error.args = tuple(map(self._without_scratch, error.args))
            raise
        finally:
            if supervisor.bar:
                supervisor.bar.clear()
        warn_of(map(self._without_scratch, supervisor.warnings), self._warned)
        return left

    def _without_scratch(self, text: str) -> str:
        return str(text).replace(self._scratch.name + os.sep, "")
