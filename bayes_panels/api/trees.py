"""Draws as the labelled trees that ArviZ reads."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_panels.api.arguments import generator
from bayes_panels.compat import OUR_TREE, let_arviz_read_trees
from bayes_panels.forecast.paths import replicate
from bayes_panels.forecast.responses import warn_of_explosions
from bayes_panels.model.draws import batches
from bayes_panels.model.specification import Specification
from bayes_panels.parameters.backend import NUMPY, Array, Values
from bayes_panels.posterior.records import Posterior
from bayes_panels.terms.base import stored_name


def _plain(coordinate: Any) -> Array:
    """ArviZ takes only NumPy's types: times in a zone become UTC, and periods and categories text."""
    index = pd.Index(coordinate)
    if isinstance(index, pd.DatetimeIndex) and index.tz:
        index = index.tz_convert(None)
    return (index if isinstance(index.dtype, np.dtype) else index.astype(str)).to_numpy()


def _dataset(variables: Iterable[tuple[str, Array, dict[str, Any]]], chains: int) -> xr.Dataset:
    """Make a dataset from (name, draws, dims), where the draws run chain after chain."""
    arrays = {}
    for name, draws, dims in variables:
        coords = {"chain": np.arange(chains), "draw": np.arange(len(draws) // chains)}
        coords |= {dim: _plain(values) for dim, values in dims.items()}
        arrays[name] = xr.DataArray(draws.reshape([len(values) for values in coords.values()]), coords, list(coords))
    return xr.Dataset(arrays)


def _tree(groups: dict[str, xr.Dataset]) -> xr.DataTree:
    let_arviz_read_trees()
    tree = xr.DataTree.from_dict(groups)
    tree.attrs |= OUR_TREE
    return tree


def _unknowns(spec: Specification, draws: Values, chains: int, most_values: float) -> xr.Dataset:
    kept = [term for term in spec.latent if term.size * spec.count(draws) <= most_values]
    terms = [(stored_name(term), term.reported(NUMPY, draws), term.dims) for term in kept]
    terms += [
        (parameter.implied.name, parameter.imply(draws[parameter.name]), parameter.implied.dims)
        for parameter in spec.parameters
        if parameter.implied
    ]
    return _dataset(
        [
            (part.name, draws[parameter.name][:, part.where], part.dims)
            for parameter in spec.parameters
            for part in parameter.pieces
        ]
        + terms,
        chains,
    )


def _by_row(spec: Specification, values: Array, chains: int) -> xr.Dataset:
    """Make a dataset of the rows in the likelihood. Its `row` counts the caller's rows from 0."""
    given_rows = spec.rows.order[spec.observed]
    dataset = _dataset([(spec.observed_name, values[:, np.argsort(given_rows)], {"row": np.sort(given_rows)})], chains)
    if spec.family.has_levels:  # The responses are the levels' codes, from 0.
        dataset.attrs["levels"] = [str(level) for level in spec.family.levels]
    return dataset


def _observed(spec: Specification) -> xr.Dataset:
    return _by_row(spec, spec.as_response(spec.y[spec.observed])[None], 1).isel(chain=0, draw=0, drop=True)


def prior_tree(spec: Specification, draws: Values, y: Array) -> xr.DataTree:
    return _tree(
        {
            "prior": _unknowns(spec, draws, 1, np.inf),
            "prior_predictive": _by_row(spec, spec.as_response(y), 1),
            "observed_data": _observed(spec),
        }
    )


def predictive(spec: Specification, draws: Values, chains: int, rng: np.random.Generator) -> xr.Dataset:
    y = np.concatenate([replicate(spec, batch, rng) for batch in batches(draws, spec.width)])
    warn_of_explosions(spec, y, "replicated data sets")
    return _by_row(spec, spec.as_response(y), chains)


def pointwise(spec: Specification, draws: Values, chains: int) -> xr.Dataset:
    parts = []
    for batch in batches(draws, spec.width):
        parts.append(spec.family.log_densities(spec.outcomes, spec.eta(batch)[:, spec.observed], batch))
    given = ["the parameters", *(f"the values of {term.name}" for term in spec.latent)]
    if spec.observation_driven:
        given.append("the earlier responses")
    return _by_row(spec, np.concatenate(parts), chains).assign_attrs(conditional_on=", ".join(given))


def posterior_tree(
    spec: Specification, posterior: Posterior, most_values: float, seed: int, sampler: str
) -> xr.DataTree:
    draws, chains = posterior.draws, posterior.chains
    groups = {
        "posterior": _unknowns(spec, draws, chains, most_values).assign_attrs(
            inference_library=sampler, seed=str(seed)
        ),
    }
    if statistics := posterior.statistics:
        groups["sample_stats"] = _dataset([(name, values.ravel(), {}) for name, values in statistics.items()], chains)
    groups["observed_data"] = _observed(spec)
    if spec.count(draws) * len(spec.observed) <= most_values:
        groups["log_likelihood"] = pointwise(spec, draws, chains)
        groups["posterior_predictive"] = predictive(spec, draws, chains, generator(seed, "replicate"))
    return _tree(groups)
