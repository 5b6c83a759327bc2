"""The jobs that take no network."""

from typing import TYPE_CHECKING

from ._jobs import Job
from ._options import AnyPath, Output, Paper
from ._results import Result

if TYPE_CHECKING:
    from typing_extensions import Unpack


def paper(**options: "Unpack[Paper]") -> Result:
    """Repeats the paper's experiment, and judges each of its claims."""
    with Job("paper") as job:
        return job.result([], options)


def report(*results: Result | AnyPath, **options: "Unpack[Output]") -> Result:
    """Compares several results or output folders; or rebuilds the page of one."""
    with Job("report") as job:
        return job.result([job.folder(result, str(number)) for number, result in enumerate(results, 1)], options)
