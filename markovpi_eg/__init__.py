"""mpeg: exact Markov chains from the Markovian pi-calculus.

The names listed here are the public API. Every module is private. Names are imported when first used, so that
importing the package is quick.
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING

from markovpi_eg.errors import (
    InputError,
    LimitError,
    ModelError,
    ModelWarning,
    MpegError,
    NoChainError,
    NondeterminismError,
    TimeLockError,
)

if TYPE_CHECKING:
    from markovpi_eg.api.chain import Chain
    from markovpi_eg.api.chain_results import Passage, Simulation, Steady, Sweep, SweepPoint, Transient
    from markovpi_eg.api.check_results import Check
    from markovpi_eg.api.histograms import Histogram
    from markovpi_eg.api.model import Model, load, parse
    from markovpi_eg.api.process_results import (
        Branch,
        Clock,
        Comparison,
        Conversion,
        Harmony,
        InteractiveChain,
        ProofStep,
        Rate,
        Saturation,
        Transitions,
        TransitionSystem,
    )
    from markovpi_eg.api.sensitivity import Sensitivity
    from markovpi_eg.api.stored import from_generator, load_chain
    from markovpi_eg.api.truncated import TruncatedChain
    from markovpi_eg.api.walk import Step, Walk
    from markovpi_eg.statespace.traces import Way
else:

    def __getattr__(name):
        modules = "model process_results chain_results check_results chain stored truncated walk sensitivity"
        for module in modules.split() if name in __all__ else ():
            if found := getattr(importlib.import_module(f"{__name__}.api.{module}"), name, None):
                return found
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__():
        return __all__


__all__ = [
    "Branch", "Chain", "Check", "Clock", "Comparison", "Conversion", "Harmony", "Histogram", "InputError",
    "InteractiveChain", "LimitError", "Model", "ModelError", "ModelWarning", "MpegError", "NoChainError",
    "NondeterminismError", "Passage", "ProofStep", "Rate", "Saturation", "Sensitivity", "Simulation", "Steady", "Step",
    "Sweep", "SweepPoint", "TimeLockError", "Transient", "TransitionSystem", "Transitions", "TruncatedChain", "Walk",
    "Way", "from_generator", "load", "load_chain", "parse",
]  # fmt: skip
