"""Opening a saved fit."""

import os
import warnings
from dataclasses import replace
from typing import Any

from bayes_panels.api.fit import Fit
from bayes_panels.api.mle_fit import MLEFit
from bayes_panels.api.model import Model
from bayes_panels.api.nowcast import Nowcast
from bayes_panels.errors import InputError, ModelWarning


def load(path: str | os.PathLike[str]) -> Any:
    """Open a saved fit or nowcast. Nothing is refitted, and nothing in the file is run.

    Args:
        path: A file that `save` or the command's `--out` wrote.

    Returns:
        A `Fit`, `MLEFit` or `Nowcast` that does all that the original did.

    Examples:
        >>> import bayes_panels as bp
        >>> races = bp.datasets.load("boat_race")
        >>> bp.Model("cambridge_win ~ 1 + ar1()", races, family="bernoulli", time="year").fit_mle().save("races.nc")
        >>> bp.load("races.nc").method
        'exact'
    """
    from bayes_panels.storage import netcdf

    if not isinstance(path, str | os.PathLike):
        raise InputError(f"load takes the path of a saved fit, not a {type(path).__name__}.")
    try:
        content = netcdf.read(os.path.expanduser(path))
        try:
            return _rebuild(content)
        except InputError as error:
            raise InputError(f"holds a model that this version cannot rebuild. {error}") from error
        except (AttributeError, LookupError, TypeError, ValueError) as error:
            raise netcdf.damaged(f"{error!s:.120}") from error
    except InputError as error:
        raise InputError(f"'{os.fspath(path)}' {error}") from error.__cause__


def _rebuild(content: dict[str, Any]) -> Fit[Model] | MLEFit[Model] | Nowcast:
    from bayes_panels.storage import nowcasts, records

    saved = content["model"]
    recipe = records.read_recipe(content["model"])
    with warnings.catch_warnings(action="ignore", category=ModelWarning):  # These were given when the model was made.
        model = Model._from_recipe(recipe, saved["learned"])
    if model._spec.labels != saved["labels"]:
        raise InputError(f"Its labels differ. Use bayes-panels {content['versions']['bayes-panels']}, or fit again.")
    # A refit to part of the data then scales the default priors to that part, as it did before the save.
    model._recipe = replace(recipe, priors=saved["given_priors"])
    fit: Fit | MLEFit
    if "posterior" in content:
        fit = Fit(model, *records.read_posterior(content["posterior"], model._spec))
    else:
        fit = MLEFit(model, records.read_estimate(content["estimate"], model._spec))
    fit._versions = content["versions"]
    if "nowcast" in content and isinstance(fit, Fit):
        request, seed = nowcasts.read_nowcast(content["nowcast"])
        if len(request.cells) != len(recipe.data):
            raise ValueError("its reports and its cells differ")
        return Nowcast(request, fit, seed)
    return fit
