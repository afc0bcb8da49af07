"""One formula over many independent series, on local processes or a Dask cluster."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from bayes_panels.many.fitting import fit_many
    from bayes_panels.many.results import ManyFits

__all__ = ["ManyFits", "fit_many"]

# Imported on first use, so that a new worker loads only what its jobs need.
_HOMES = {"ManyFits": "results", "fit_many": "fitting"}


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
