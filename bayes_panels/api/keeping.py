"""Keeping a fit: its file and its report."""

import os
import warnings
from dataclasses import replace
from typing import TYPE_CHECKING, Any, cast

from bayes_panels.errors import InputError, ModelWarning
from bayes_panels.storage.atomic import destination, write_atomically

if TYPE_CHECKING:
    from bayes_panels.api.fit import Fit
    from bayes_panels.api.forecast import Forecast
    from bayes_panels.api.mle_fit import MLEFit
    from bayes_panels.api.result import Result


class Keeping:
    _versions: dict[str, str] | None = None

    @property
    def versions(self) -> dict[str, str]:
        """Of Python and the libraries that made this fit. A loaded fit has those in its file."""
        from bayes_panels.storage.records import versions

        return self._versions or versions()

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit, with the columns of the data that it uses, as one netCDF file for `bp.load`.

        The file is replaced whole or not at all.
        """
        from bayes_panels.api.fit import Fit
        from bayes_panels.storage import netcdf, records

        destination(path)
        fit = cast("Fit | MLEFit", self)
        content = {"model": records.model_content(fit.model._recipe, fit._spec), "versions": self.versions}
        attributes = {"formula": fit._spec.formula.text, "family": fit._spec.family.name}
        attributes["versions"] = ", ".join(f"{name} {number}" for name, number in self.versions.items())
        if isinstance(fit, Fit):
            content["posterior"] = records.posterior_content(fit._posterior, fit._settings, fit._store)
            attributes |= {"method": "posterior", "seed": str(fit.diagnostics["seed"])}
            views = records.posterior_view(fit._posterior, fit._spec)
        else:
            content["estimate"], attributes["method"] = records.estimate_content(fit._estimate), fit.method
            views = records.estimate_view(fit._estimate)
        write_atomically(path, netcdf.to_bytes(content, attributes, views))

    def report(
        self,
        path: str | os.PathLike[str],
        *,
        cross_check: "Fit | MLEFit | bool" = True,
        forecast: "Forecast | bool" = True,
        title: str | None = None,
        prob: float = 0.9,
        seed: int = 0,
    ) -> None:
        """Write one HTML page that needs no network: the model, data, estimates, components, checks and forecast.

        Args:
            cross_check: The same model fitted the other way. With True, a posterior is set beside `fit_mle()`; a
                maximum-likelihood fit never starts the sampler.
            forecast: A forecast of this fit. With True, the next steps of the first few units, where those need no
                covariate.
            title: By default the response's name.
            prob: The share that intervals cover.
            seed: For the checks and the default forecast.
        """
        from bayes_panels.api.findings import gather
        from bayes_panels.report.page import render

        destination(path)
        findings = gather(cast("Result", self), cross_check, forecast, title, prob, seed)
        write_atomically(path, render(findings).encode("utf-8", "replace"))


def load(path: str | os.PathLike[str]) -> "Fit | MLEFit":
    """The fit that `save` wrote. Nothing is refitted, and nothing in the file is run."""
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


def _rebuild(content: dict[str, Any]) -> "Fit | MLEFit":
    from bayes_panels.api.fit import Fit
    from bayes_panels.api.mle_fit import MLEFit
    from bayes_panels.api.model import Model
    from bayes_panels.storage import records

    saved, recipe = content["model"], records.read_recipe(content["model"])
    with warnings.catch_warnings(action="ignore", category=ModelWarning):  # given when the model was made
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
    return fit
