"""What a job leaves: the files of its output folder, held in memory."""

import io
import json
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _native
from ._agents import Agent, Array, gain_shape
from ._display import embedded, plotted
from ._tables import columns_of, frame_of, quality_columns
from .errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Result:
    """The outcome of a job. In a notebook it shows its report, without any drawing that would take it beyond 250 kB.

    Each table of the output folder is an attribute, as a pandas frame: `trajectory`, `messages`, `learning`, `margins`,
    `contingency`, `sweep` and so on. Without pandas it is a dict of columns. So is each further key of `summary`, such
    as `cost`, `risk` and `stable`. A figure that does not exist is `None`.
    """

    summary: dict[str, Any]
    """What `--json` prints."""
    files: dict[str, bytes]
    """The output folder's files, but for checkpoints."""
    # `Network` is built on results, so its module supplies the class.
    _network_class: ClassVar[Any]

    def __init__(self, summary: dict[str, Any], files: dict[str, bytes]) -> None:
        self.summary, self.files = summary, files

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name in ("summary", "files"):
            raise AttributeError(name)
        if name in self._tables():
            self.__dict__[name] = frame_of(self.table(name))
            return self.__dict__[name]
        if name in self.summary:
            return self.summary[name]
        if name == "trajectories":
            raise AttributeError("only `simulate(..., trajectories=True)` keeps all; otherwise it has a `trajectory`")
        raise AttributeError(f"this result has no `{name}`; it has {', '.join([*self._tables(), *self.summary])}")

    def __dir__(self) -> list[str]:
        return sorted({*super().__dir__(), *self._tables(), *self.summary})

    def _tables(self) -> dict[str, str]:
        """The file of each table. `frequency.csv` only has a plot's points, and would hide the summary's `frequency`."""
        files = (file for file in self.files if file.endswith(".csv") and file != "frequency.csv")
        return {file.removesuffix(".csv").replace("-", "_"): file for file in files}

    def table(self, name: str) -> dict[str, NDArray[Any]]:
        """A table's columns as NumPy arrays, with every digit. An empty number is NaN."""
        if name not in self._tables():
            raise InputError(f"this result has no table `{name}`; it has {', '.join(self._tables()) or 'none'}")
        return columns_of(self.files[self._tables()[name]])

    def _page(self) -> dict[str, Any]:
        return dict(json.loads(self.files.get("page.json", b"{}")))

    @property
    def verdict(self) -> str:
        """The report's banner, followed by any remedy and by the findings that qualify it."""
        return _native.verdict(self.files.get("page.json", b""))

    @property
    def frequency_quality(self) -> Any:
        """The summary's `frequency` as a frame, with a row for each microgrid. For `run`, the figures are the test's."""
        test = self.summary.get("test") or {}
        figures = (test.get("with_faults") or test.get("without_faults") or self.summary).get("frequency")
        if not figures:
            raise AttributeError("frequency_quality")
        return frame_of(quality_columns(figures), index="microgrid")

    @property
    def trajectories(self) -> Array:
        """The array that `simulate(trajectories=True)` keeps, indexed by rollout, tick and column of `trajectory`."""
        if "trajectories.npy" not in self.files:
            raise AttributeError("trajectories")
        return cast(Array, np.load(io.BytesIO(self.files["trajectories.npy"])))

    def plot(self, title: str = "") -> "Figure":
        """Draws the report's charts with matplotlib; or only those whose titles contain `title`."""
        return plotted(self._page(), title)

    def to_network(self) -> Any:
        """The `Network` that the job has left. After `identify` or learning from one run, it has the fitted model."""
        text = self.files.get("model.toml") or self.files.get("network.toml")
        if text is None:
            raise InputError("this result has no network")
        return self._network_class.from_toml(text.decode())

    def save(self, folder: str | PathLike[str]) -> Path:
        """Writes the files to a new or empty folder, which the program can read as one of its own."""
        path = Path(folder)
        if path.exists() and (not path.is_dir() or any(path.iterdir())):
            raise InputError(f"{path} is not an empty folder; to write into one that is in use, give the job `out=`")
        path.mkdir(parents=True, exist_ok=True)
        for name, content in self.files.items():
            (path / name).write_bytes(content)
        return path

    def __repr__(self) -> str:
        return f"<{type(self).__name__} of {self.summary.get('command')}: {self.verdict}>"

    def _repr_html_(self) -> str:
        return embedded(self.files["report.html"].decode())


class Gain(Result):
    """The result of `learn`, `run`, `solve`, `design` or `tune`. It stands for its gain in any job, and for `k` in arithmetic."""

    def __init__(self, summary: dict[str, Any], files: dict[str, bytes], agents: Mapping[str, Agent]) -> None:
        super().__init__(summary, files)
        k, written = np.zeros(gain_shape(agents)), json.loads(files["gain.json"])
        for name, blocks in written["gain"].items():
            for heard, block in blocks.items():
                rows, columns = agents[name].inputs, agents[heard].outputs
                if rows and columns:
                    k[np.ix_(rows, columns)] = block
        # Released pickles hold the matrix under the name `k`.
        self.__dict__["k"] = None if "states" in written else k

    @property
    def k(self) -> Array:
        """K in u = −K x, with a row for each input and a column for each measured value. It is read-only."""
        k: Array | None = self.__dict__["k"]
        if k is None:
            raise InputError("this controller has states of its own, so no matrix stands for it; give the result itself")
        k.flags.writeable = False
        return k

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray[Any]:
        return self.k.astype(dtype or np.float64, copy=bool(copy))

    def __neg__(self) -> Array:
        return -self.k

    def __add__(self, other: ArrayLike) -> Array:
        return np.asarray(np.add(self.k, other))

    def __sub__(self, other: ArrayLike) -> Array:
        return np.asarray(np.subtract(self.k, other))

    def __rsub__(self, other: ArrayLike) -> Array:
        return np.asarray(np.subtract(other, self.k))

    def __mul__(self, other: ArrayLike) -> Array:
        return np.asarray(np.multiply(self.k, other))

    def __truediv__(self, other: ArrayLike) -> Array:
        return np.asarray(np.divide(self.k, other))

    def __matmul__(self, other: Array) -> Array:
        return self.k @ other

    __radd__, __rmul__ = __add__, __mul__
