"""The response in a PyMC model, and what is recorded of it."""

from functools import partial
from typing import Any

import numpy as np
import pymc as pm
from pytensor.tensor import TensorVariable

from bayes_panels.families.base import Family, compute
from bayes_panels.kernels.row import SIZE, WEIGHT, Y
from bayes_panels.model.specification import Specification
from bayes_panels.parameters.backend import Array, Tensors
from bayes_panels.posterior.backend import GraphBackend
from bayes_panels.posterior.records import eta_dims, graph_names


def observe(
    spec: Specification,
    xp: GraphBackend,
    values: Tensors[TensorVariable],
    eta: TensorVariable,
    sides: Tensors[TensorVariable],
    outcomes: Array,
) -> None:
    """Add the observed variable. eta, the other parameters' predictors and the outcomes follow the caller's rows."""
    family = spec.family
    y, size = outcomes[:, [Y, SIZE]].T.astype(np.int64 if family.discrete else float)
    parameters = sides | {name: values[name][0] for name in family.shared}
    names = graph_names(spec)
    eta = pm.Deterministic(names.eta, eta, dims=tuple(eta_dims(spec)))
    if family.pymc_name:
        arguments = family.graph_arguments(xp, eta, xp.data(size), parameters)
        response = getattr(pm, family.pymc_name)(names.response, *arguments, observed=y, dims="row")
    else:
        logp, random = partial(_log_density, family), partial(_draw, family)
        arguments = [eta, xp.data(1.0 * size), *parameters.values()]
        response = pm.CustomDist(
            names.response, *arguments, logp=logp, random=random, dtype=y.dtype.name, observed=y, dims="row"
        )
    by_row = pm.logp(response, y)
    if family.is_weighted:  # The observed variable counts each row once.
        pm.Potential(f"{names.response}_weighting", ((outcomes[:, WEIGHT] - 1) * by_row).sum())
        by_row = outcomes[:, WEIGHT] * by_row
    pm.Deterministic(names.loglik, by_row.sum())


def _log_density(
    family: Family, y: TensorVariable, eta: TensorVariable, size: TensorVariable, *parameters: TensorVariable
) -> TensorVariable:
    values = dict(zip([*family.by_row, *family.shared], parameters, strict=True))
    return compute(family, GraphBackend(), lambda y, row: [family.log_density(y, row)], y, eta, size, values)[0]


def _draw(
    family: Family, eta: Array, trials_or_se: Array, *parameters: Array, rng: np.random.Generator, size: Any
) -> Array:
    values = dict(zip([*family.by_row, *family.shared], parameters, strict=True))
    return family.draw(family.row_of(eta if size is None else np.broadcast_to(eta, size), trials_or_se, values), rng)
