"""Reading the draws that another sampler took of `Model.build`, and making sure that they are of this model."""

import math
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_panels.errors import InputError
from bayes_panels.kernels.row import CONSTANT
from bayes_panels.model.specification import Specification
from bayes_panels.parameters.backend import NUMPY, Array, Values
from bayes_panels.posterior.mixing import Mixing
from bayes_panels.posterior.records import Posterior, eta_dims, graph_names
from bayes_panels.terms.base import raw_name, stored_name

CHECKED_DRAWS = 20
CLOSE = 1e-6
ADVICE = "Sample this model's own build(), keep all its variables, and leave eta and the response as they are."


def read_draws(spec: Specification, idata: Any) -> Posterior:
    posterior = idata if isinstance(idata, xr.Dataset) else _group(idata, "posterior")
    if posterior is None or not {"chain", "draw"} <= set(posterior.dims):
        raise InputError(f"fit_from takes what pm.sample returns, with chains and draws; got a {type(idata).__name__}.")
    draws = _unknowns(spec, posterior)
    _check_responses(spec, _group(idata, "observed_data"))
    _check_eta_and_law(spec, posterior, draws)

    shape = posterior.sizes["chain"], posterior.sizes["draw"]
    statistics = {"diverging": np.zeros(shape, bool)}
    for name, values in (_group(idata, "sample_stats") or {}).items():
        if values.dims == ("chain", "draw") and values.shape == shape and values.dtype.kind in "biuf":
            statistics[str(name)] = values.to_numpy().astype(bool if name == "diverging" else values.dtype)
    mixing = Mixing(spec, draws, statistics["diverging"])
    sampler = str(posterior.attrs.get("inference_library", "unknown"))
    attempt = mixing.attempt(None, sampler=sampler, seed=None, tune=None)
    return Posterior(draws, shape[0], statistics, mixing.table, [attempt], mixing.problems(steps_can_shrink=True), 0.0)


def _group(idata: Any, name: str) -> xr.Dataset | None:
    group = getattr(idata, name, None)
    return group.to_dataset() if isinstance(group, xr.DataTree) else group


def _variable(posterior: xr.Dataset, name: str, dims: dict[str, Any], every: int = 1) -> Array:
    """Return a variable's draws as [draw, element], chain after chain."""
    if name not in posterior:
        raise InputError(f"The draws lack the variable {name!r}. {ADVICE}")
    values = posterior[name]
    wanted = {dim: len(labels) for dim, labels in dims.items()}
    if (sizes := {dim: size for dim, size in values.sizes.items() if dim not in ("chain", "draw")}) != wanted:
        raise InputError(f"In the draws {name!r} has the dimensions {sizes}, but in this model {wanted}. {ADVICE}")
    for dim, labels in dims.items():
        if pd.Index(labels).inferred_type in ("string", "integer") and dim in values.coords:
            for theirs, ours in zip(values[dim].to_numpy(), labels, strict=True):
                if str(theirs) != str(ours):
                    raise InputError(f"The draws have {name}[{theirs}] where this model has {name}[{ours}]. {ADVICE}")
    flat = values.transpose("chain", "draw", *dims).to_numpy().reshape(-1, math.prod(wanted.values()))
    if not np.isfinite(flat := np.array(flat[::every], float)).all():
        raise InputError(f"Some draws of {name!r} are not finite. Leave those draws out, or sample again.")
    return flat


def _unknowns(spec: Specification, posterior: xr.Dataset) -> Values:
    draws = {
        parameter.name: np.hstack([_variable(posterior, piece.name, piece.dims) for piece in parameter.pieces])
        for parameter in spec.parameters
    }
    for term in spec.latent:
        x = np.zeros(term.size)
        if term.reported(NUMPY, spec.starts | {term.name: x}) is x:
            draws[term.name] = _variable(posterior, stored_name(term), term.dims)
        else:
            draws[term.name] = _variable(posterior, raw_name(term), {f"{raw_name(term)}_dim": range(term.size)})
    return draws


def _check_responses(spec: Specification, observed: xr.Dataset | None) -> None:
    name = graph_names(spec).response
    if observed is not None and name in observed and observed[name].shape == spec.observed.shape:
        given = spec.scope.on(spec.observed_as_given)
        if (differs := observed[name].to_numpy() != spec.y[given.keep]).any():
            raise InputError(f"The draws are of other responses: {name} differs in {given.where(differs)}. {ADVICE}")


def _check_eta_and_law(spec: Specification, posterior: xr.Dataset, draws: Values) -> None:
    names = graph_names(spec)
    rows, family = spec.observed_as_given, spec.family
    every = -(-spec.count(draws) // CHECKED_DRAWS)
    some = {name: values[::every] for name, values in draws.items()}
    eta = spec.eta(some)[:, rows]
    main = family.layout.main(eta)
    theirs = _variable(posterior, names.eta, eta_dims(spec), every).reshape(main.shape)
    differs = ~np.isclose(theirs, main, CLOSE, CLOSE * spec.eta_scale).reshape(len(eta), len(rows), -1).all(axis=(0, 2))
    if differs.any():
        raise InputError(
            f"The draws are of another model: their eta is not this formula's in {spec.scope.on(rows).where(differs)}. "
            f"A term, a covariate or the offset differs. {ADVICE}"
        )
    outcomes = spec.outcomes_of(rows)
    loglik = family.log_densities(outcomes, eta, some).sum(axis=1)
    rounding = 1e-13 * np.abs(outcomes[:, CONSTANT]).sum()
    if not np.allclose(_variable(posterior, names.loglik, {}, every)[:, 0], loglik, CLOSE, CLOSE + rounding):
        raise InputError(
            f"The draws are of another model: their eta agrees, but their {spec.response} is not this one, of the "
            f"{family.name} family with the {family.link} link. {ADVICE}"
        )
