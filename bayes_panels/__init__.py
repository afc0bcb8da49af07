"""Regression for dependent counts, binary and ordinal outcomes in time series and panels."""

import importlib
from typing import TYPE_CHECKING, Any

from bayes_panels.errors import ConvergenceWarning, InputError, ModelWarning

if TYPE_CHECKING:
    from bayes_panels.api.automatic import AutoForecast, auto_forecast
    from bayes_panels.api.comparisons import compare, cross_check, lr_test, plot_cross_check
    from bayes_panels.api.ensembles import ensemble, stack
    from bayes_panels.api.fit import Fit
    from bayes_panels.api.forecast import Forecast
    from bayes_panels.api.growth import GrowthForecast, growth_forecast
    from bayes_panels.api.loading import load
    from bayes_panels.api.maps import Map
    from bayes_panels.api.marginal import Marginal
    from bayes_panels.api.mle_fit import MLEFit
    from bayes_panels.api.model import Model
    from bayes_panels.api.nowcast import Nowcast, nowcast
    from bayes_panels.api.validation import Validation
    from bayes_panels.data import datasets
    from bayes_panels.data.tables import read_table
    from bayes_panels.many import fit_many
    from bayes_panels.reporting.versions import reports_from

__version__ = "0.3.0"
__all__ = [
    "AutoForecast",
    "ConvergenceWarning",
    "Fit",
    "Forecast",
    "GrowthForecast",
    "InputError",
    "MLEFit",
    "Map",
    "Marginal",
    "Model",
    "ModelWarning",
    "Nowcast",
    "Validation",
    "auto_forecast",
    "compare",
    "cross_check",
    "datasets",
    "ensemble",
    "fit_many",
    "growth_forecast",
    "load",
    "lr_test",
    "nowcast",
    "plot_cross_check",
    "read_table",
    "reports_from",
    "stack",
]

# Imported on first use, so that `bayes-panels --help` waits for nothing.
_HOMES = {
    "AutoForecast": "api.automatic",
    "auto_forecast": "api.automatic",
    "Fit": "api.fit",
    "Forecast": "api.forecast",
    "GrowthForecast": "api.growth",
    "growth_forecast": "api.growth",
    "MLEFit": "api.mle_fit",
    "Map": "api.maps",
    "Marginal": "api.marginal",
    "Model": "api.model",
    "cross_check": "api.comparisons",
    "compare": "api.comparisons",
    "ensemble": "api.ensembles",
    "stack": "api.ensembles",
    "fit_many": "many",
    "load": "api.loading",
    "Validation": "api.validation",
    "lr_test": "api.comparisons",
    "plot_cross_check": "api.comparisons",
    "Nowcast": "api.nowcast",
    "nowcast": "api.nowcast",
    "reports_from": "reporting.versions",
    "read_table": "data.tables",
}


def __getattr__(name: str) -> Any:
    if name == "datasets":
        return importlib.import_module("bayes_panels.data.datasets")
    if name in _HOMES:
        return getattr(importlib.import_module(f"bayes_panels.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'bayes_panels' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
