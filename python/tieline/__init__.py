"""Simulates networked microgrids on unreliable links, and learns their controllers without a model.

Begin with `Network`:

    net = tieline.Network("mixed")
    gain = net.learn(seed=1)
    test = net.with_fault("loss,probability=0.3").simulate(gain, seconds=60, rollouts=100)
"""

from ._agents import Agent, View
from ._controllers import Triggered
from ._faults import Fault
from ._native import VERSION
from ._network import Network
from ._registration import register as _register
from ._results import Gain, Result
from ._signatures import identify, paper, report
from ._vector_env import VectorEnv
from .errors import InputError, JobError, TielineWarning

__version__ = VERSION
__all__ = [
    "Agent",
    "Fault",
    "Gain",
    "InputError",
    "JobError",
    "Network",
    "Result",
    "TielineWarning",
    "Triggered",
    "VectorEnv",
    "View",
    "identify",
    "paper",
    "report",
]

_register()
