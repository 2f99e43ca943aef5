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
    from markovpi_eg.api.chain import Chain, load_chain
    from markovpi_eg.api.chain_results import Passage, Simulation, Steady, Sweep, SweepPoint, Transient
    from markovpi_eg.api.model import Model, load, parse
    from markovpi_eg.api.process_results import (
        Branch,
        Comparison,
        Harmony,
        InteractiveChain,
        ProofStep,
        Rate,
        Saturation,
        Transitions,
    )
else:

    def __getattr__(name):
        for module in ("model", "process_results", "chain_results", "chain") if name in __all__ else ():
            if found := getattr(importlib.import_module(f"{__name__}.api.{module}"), name, None):
                return found
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__():
        return __all__


__all__ = [
    "Branch", "Chain", "Comparison", "Harmony", "InputError", "InteractiveChain", "LimitError", "Model", "ModelError",
    "ModelWarning", "MpegError", "NoChainError", "NondeterminismError", "Passage", "ProofStep", "Rate", "Saturation",
    "Simulation", "Steady", "Sweep", "SweepPoint", "TimeLockError", "Transient", "Transitions", "load", "load_chain",
    "parse",
]  # fmt: skip
