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
    "Analysis": "analysis.result",
    "Backtest": "inference.backtest_result",
    "Comparison": "inference.comparison",
    "Data": "data.table",
    "Ensemble": "simulation.ensemble",
    "Fit": "inference.result",
    "Forecast": "inference.forecast_result",
    "Model": "model.model",
    "Reproduction": "studies.result",
    "Run": "simulation.run",
    "Sensitivity": "analysis.sensitivity",
    "Solution": "solvers.solution",
    "Sweep": "simulation.sweep_result",
    "analyse": "analysis.analyse",
    "backtest": "inference.backtest",
    "compare": "inference.compare",
    "download": "data.download",
    "ensemble": "simulation.ensemble",
    "fit": "inference.fit",
    "forecast": "inference.forecast",
    "load": "model.loading",
    "load_fit": "inference.saving",
    "models": "model.loading",
    "read_data": "data.reading",
    "reproduce": "studies.reproduce",
    "sensitivity": "analysis.sensitivity",
    "simulate": "simulation.simulate",
    "solve": "solvers.solve",
    "sweep": "simulation.sweep",
}

if TYPE_CHECKING:
    from fracepi.analysis.analyse import analyse
    from fracepi.analysis.result import Analysis
    from fracepi.analysis.sensitivity import Sensitivity, sensitivity
    from fracepi.data.download import download
    from fracepi.data.reading import read_data
    from fracepi.data.table import Data
    from fracepi.inference.backtest import backtest
    from fracepi.inference.backtest_result import Backtest
    from fracepi.inference.compare import compare
    from fracepi.inference.comparison import Comparison
    from fracepi.inference.fit import fit
    from fracepi.inference.forecast import forecast
    from fracepi.inference.forecast_result import Forecast
    from fracepi.inference.result import Fit
    from fracepi.inference.saving import load_fit
    from fracepi.model.loading import load, models
    from fracepi.model.model import Model
    from fracepi.simulation.ensemble import Ensemble, ensemble
    from fracepi.simulation.run import Run
    from fracepi.simulation.simulate import simulate
    from fracepi.simulation.sweep import sweep
    from fracepi.simulation.sweep_result import Sweep
    from fracepi.solvers.solution import Solution
    from fracepi.solvers.solve import solve
    from fracepi.studies.reproduce import reproduce
    from fracepi.studies.result import Reproduction
else:

    def __getattr__(name):
        if name not in _ON_DEMAND:
            raise AttributeError(f"module 'fracepi' has no attribute {name!r}")
        value = globals()[name] = getattr(import_module(f"fracepi.{_ON_DEMAND[name]}"), name)
        return value

    def __dir__():
        return list(__all__)


__all__ = [
    "Analysis",
    "AtanganaBaleanu",
    "Backtest",
    "Caputo",
    "CaputoFabrizio",
    "Classical",
    "Comparison",
    "Data",
    "DataError",
    "Ensemble",
    "Fit",
    "Forecast",
    "FracepiError",
    "FracepiWarning",
    "InputError",
    "Model",
    "ModelError",
    "NumericalError",
    "Piecewise",
    "Reproduction",
    "Run",
    "Sensitivity",
    "Solution",
    "Stochastic",
    "Sweep",
    "__version__",
    "analyse",
    "backtest",
    "compare",
    "download",
    "ensemble",
    "fit",
    "forecast",
    "load",
    "load_fit",
    "models",
    "read_data",
    "reproduce",
    "sensitivity",
    "simulate",
    "solve",
    "sweep",
]
