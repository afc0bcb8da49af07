"""What the sampler is asked for, what it returns, and room for its draws. PyMC is not needed for these."""

import math
import os
import tempfile
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayes_panels.errors import InputError
from bayes_panels.model.specification import Specification
from bayes_panels.parameters.backend import Array, Values
from bayes_panels.posterior.chain_form import looks_like_chain
from bayes_panels.terms.base import raw_name, stored_name

MOST_BYTES_IN_MEMORY = 2**30
# The methods of `Model.fit`, by the names that the command and `fit_many` take.
POSTERIOR_METHODS = {"posterior": "nuts", "nuts": "nuts", "approximate": "approximate"}
CHAINS = 4
WARM_UP = DRAWS = 1000  # These are the defaults for one chain.
MOST_VALUES = 2_000_000_000  # This limits draws x the values that each holds.


@dataclass(frozen=True)
class Settings:
    draws: int | None
    tune: int
    chains: int
    cores: int | None
    target_accept: float | None
    seed: int
    progress: bool
    about_mode: bool = False  # This says whether an approximation may keep to a few points about the mode.
    only_about_mode: bool = False  # This says whether it must, even where the posterior is far from normal.


class Exploration(NamedTuple):
    """Holds what an approximate posterior needs to draw latent values later.

    Points are in the scores of approximate/scores.py. Each draw was made near one of the `nodes`.
    """

    likelihood: str
    level: int
    integrated: Array  # This has an entry for each fixed effect.
    peak: Array  # This is the mode, under its name in saved fits.
    root: Array  # This is a root of the covariance about the mode.
    nodes: Array
    node_of_draw: Array
    draws: Array
    coefficients: Array  # These are the integrated coefficients, as [draw, coefficient]; see `Evaluation`.


@dataclass(frozen=True)
class Posterior:
    draws: Values  # They run chain after chain along the first axis.
    chains: int
    statistics: dict[str, Array]  # [chain, draw]
    mixing: pd.DataFrame  # This has ess_bulk, ess_tail and r_hat by parameter name.
    attempts: list[dict]
    problems: list[str]
    compile_seconds: float
    exploration: Exploration | None = None  # An approximate posterior has this, and its `draws` lack the latent terms.


def allocate(shape: tuple[int, ...]) -> Array:
    """Return an empty array in memory, or in an unnamed temporary file where it is large."""
    size = 8 * math.prod(shape)
    if size <= MOST_BYTES_IN_MEMORY:
        return np.empty(shape)
    try:
        with tempfile.TemporaryFile() as file:
            # A mapped file that later finds the disk full ends the process, so its room is taken now.
            if hasattr(os, "posix_fallocate"):
                os.posix_fallocate(file.fileno(), 0, size)
            return np.asarray(np.memmap(file, float, "r+", shape=shape))
    except OSError as error:
        raise InputError(
            f"The draws need {size / 1e9:.1f} GB in the folder {tempfile.gettempdir()}: {error.strerror}. "
            "Take fewer `draws`, set TMPDIR to a folder with room, or use method='approximate'."
        ) from error


class GraphNames(NamedTuple):
    """Names the variables of `Model.build` that are neither parameters nor latent terms."""

    response: str
    eta: str
    loglik: str


def graph_names(spec: Specification) -> GraphNames:
    """Choose names that avoid the user's, and the dimensions too, since PyMC 6 refuses such a clash."""
    taken = {name for term in spec.latent for name in (stored_name(term), raw_name(term), *term.dims)}
    for parameter in spec.parameters:
        taken.update(parameter.dims, *(piece.dims for piece in parameter.pieces))
    taken |= {"latent_z_dim", *(f"{term.name}_z_dim" for term in spec.latent)}
    names = []
    for name in (spec.observed_name, "eta", f"{spec.observed_name}_loglik"):
        while name in taken:
            name += "_"
        names.append(name)
        taken.add(name)
    return GraphNames(*names)


def eta_dims(spec: Specification) -> dict[str, Any]:
    """Return the dimensions of eta. `row` counts the caller's rows from 0."""
    dims = {
        "row": spec.rows.order[spec.observed_as_given],
        f"{graph_names(spec).eta}_predictor": spec.family.predictor_names,
    }
    return {name: labels for name, labels in dims.items() if len(labels)}


def sampler_kernels(spec: Specification) -> list[str]:
    """Name the kernels that the model's graph will most likely call."""
    if spec.is_collapsible:
        return ["collapsed"]
    special = []
    if spec.latent:
        special.append("whiten_chain" if looks_like_chain(spec) else "whiten")
    if spec.epidemic and spec.epidemic.decays:
        special.append("contagion")
    return [*special, "feedback" if spec.feedback else "independent", "predictor"]
