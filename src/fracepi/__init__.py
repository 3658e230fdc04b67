"""Compartmental models under fractional operators.

The names in `__all__` are the public interface; the subpackages are private.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from fracepi._version import __version__
from fracepi.errors import (
    DataError,
    FracepiError,
    FracepiWarning,
    InputError,
    ModelError,
    NumericalError,
)
from fracepi.operators import (
    AtanganaBaleanu,
    Caputo,
    CaputoFabrizio,
    Classical,
    Piecewise,
    Stochastic,
)

# These load on first use, so that a command pays only for the libraries it needs.
_ON_DEMAND = {
    "Data": "data.table",
    "Model": "model.model",
    "Run": "simulation.run",
    "Solution": "solvers.solution",
    "download": "data.download",
    "load": "model.loading",
    "models": "model.loading",
    "read_data": "data.reading",
    "simulate": "simulation.simulate",
    "solve": "solvers.solve",
}

if TYPE_CHECKING:
    from fracepi.data.download import download
    from fracepi.data.reading import read_data
    from fracepi.data.table import Data
    from fracepi.model.loading import load, models
    from fracepi.model.model import Model
    from fracepi.simulation.run import Run
    from fracepi.simulation.simulate import simulate
    from fracepi.solvers.solution import Solution
    from fracepi.solvers.solve import solve
else:

    def __getattr__(name):
        if name not in _ON_DEMAND:
            raise AttributeError(f"module 'fracepi' has no attribute {name!r}")
        value = globals()[name] = getattr(import_module(f"fracepi.{_ON_DEMAND[name]}"), name)
        return value

    def __dir__():
        return list(__all__)


__all__ = [
    "AtanganaBaleanu",
    "Caputo",
    "CaputoFabrizio",
    "Classical",
    "Data",
    "DataError",
    "FracepiError",
    "FracepiWarning",
    "InputError",
    "Model",
    "ModelError",
    "NumericalError",
    "Piecewise",
    "Run",
    "Solution",
    "Stochastic",
    "__version__",
    "download",
    "load",
    "models",
    "read_data",
    "simulate",
    "solve",
]
