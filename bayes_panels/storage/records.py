"""A fit's records as the content of a file, and back. Fields are named here one by one: they are the format."""

import platform
from collections.abc import Sequence
from importlib import metadata
from typing import Any

import numpy as np
import pandas as pd

from bayes_panels.approximate.integral import ROUGH
from bayes_panels.conventions import FIRST
from bayes_panels.data.columns import as_plain
from bayes_panels.maximum_likelihood.estimate import Estimate
from bayes_panels.model.describe import prior_texts
from bayes_panels.model.recipe import Recipe
from bayes_panels.model.specification import Specification
from bayes_panels.parameters.backend import Values
from bayes_panels.posterior.records import Exploration, Posterior, Settings
from bayes_panels.storage.netcdf import View

LIBRARIES = ("bayes-panels", "numpy", "scipy", "pandas", "formulaic", "numba", "pymc", "pytensor", "nutpie", "arviz")
RECIPE = ("formula", "family", "time", "unit")
SETTINGS = ("draws", "tune", "chains", "target_accept", "seed")
POSTERIOR = ("draws", "chains", "statistics", "mixing", "attempts", "problems", "compile_seconds")
EXPLORATION = ("likelihood", "level", "integrated", "peak", "root", "nodes", "node_of_draw", "draws", "coefficients")
MOST_LEVELS = 11  # An integral has at most so many levels of accuracy.
ESTIMATE = ("method", "values", "loglik", "cov", "iterations", "problems", "irregular", "details")


def versions() -> dict[str, str]:
    by_library = {"python": platform.python_version()}
    for name in LIBRARIES:
        try:
            by_library[name] = metadata.version(name)
        except metadata.PackageNotFoundError:
            by_library[name] = "unknown"
    return by_library


def _fields(record: Any, names: tuple[str, ...]) -> dict[str, Any]:
    return {name: getattr(record, name) for name in names}


def model_content(recipe: Recipe, spec: Specification, extra_columns: Sequence[str] = ()) -> dict[str, Any]:
    """Return the model with every default spelled out, so that a later change of a default cannot change the fit."""
    needed = {*spec.rows.frame.columns, *recipe.levels, *extra_columns}
    used = [name for name in recipe.data.columns if name in needed]
    # A file has no form for Arrow's categories, whose order sets the reference level.
    coded = [name for name in used if recipe.conventions > FIRST and str(recipe.data[name].dtype).startswith("dict")]
    return _fields(recipe, RECIPE) | {
        "link": spec.family.link.name,
        "step": getattr(recipe.step, "freqstr", recipe.step),
        "data": recipe.data[used].assign(**{name: as_plain(recipe.data[name]).array for name in coded}),
        "levels": {name: spec.levels[name] for name in recipe.levels},
        "arrays": spec.scope.arrays | spec.scope.labelled,
        "priors": prior_texts(spec),
        "given_priors": {key: np.asarray(text, object).tolist() for key, text in dict(recipe.priors).items()},
        "learned": spec.scope.learned,
        "labels": spec.labels,
        "conventions": recipe.conventions,
        "incomplete": recipe.incomplete,
        "hold_out": recipe.hold_out,
    }


def read_recipe(model: dict[str, Any]) -> Recipe:
    arguments = {name: model[name] for name in (*RECIPE, "link", "step", "data", "levels", "arrays", "priors")}
    # Earlier formats lack these.
    later = {"conventions": FIRST, "incomplete": "refuse", "hold_out": None}
    return Recipe(**arguments, **{name: model.get(name, default) for name, default in later.items()})


def posterior_content(posterior: Posterior, settings: Settings, store: str | bool) -> dict[str, Any]:
    saved = _fields(settings, SETTINGS) | ({"only_about_mode": True} if settings.only_about_mode else {})
    content = _fields(posterior, POSTERIOR) | {"settings": saved, "store": store}
    return content | ({"exploration": _fields(posterior.exploration, EXPLORATION)} if posterior.exploration else {})


def read_posterior(content: dict[str, Any], spec: Specification) -> tuple[Posterior, Settings, str | bool]:
    explored = content.get("exploration")
    exploration = explored and Exploration(**{name: explored[name] for name in EXPLORATION})
    posterior = Posterior(**{name: content[name] for name in POSTERIOR}, exploration=exploration)
    saved = {name: content["settings"][name] for name in SETTINGS}
    about_mode = bool(posterior.attempts[-1].get("about_mode"))
    only_about_mode = bool(content["settings"].get("only_about_mode"))
    settings = Settings(**saved, cores=None, progress=False, about_mode=about_mode, only_about_mode=only_about_mode)
    shape = (settings.chains, posterior.attempts[-1]["draws"])
    widths = {parameter.name: len(parameter) for parameter in spec.parameters}
    widths |= {term.name: term.size for term in spec.latent if not exploration}
    _require_shapes(posterior.draws, {name: (shape[0] * shape[1], width) for name, width in widths.items()})
    if exploration:
        _require_exploration(exploration, spec, shape[1])
    else:
        _require_shapes(posterior.statistics, dict.fromkeys(["diverging", *posterior.statistics], shape))
    if not isinstance(posterior.mixing, pd.DataFrame) or list(posterior.mixing.index) != spec.reported_labels:
        raise ValueError("its diagnostics are of other labels")
    return posterior, settings, content["store"]


def _require_exploration(exploration: Exploration, spec: Specification, count: int) -> None:
    integrated, nodes = int(np.count_nonzero(exploration.integrated)), len(exploration.nodes)
    size = len(spec.labels) - integrated
    shapes = {"peak": (size,), "root": (size, size), "nodes": (nodes, size), "draws": (count, size)}
    shapes |= {"node_of_draw": (count,), "coefficients": (count, integrated)}
    shapes |= {"integrated": (len(spec.fixed.coefficients),)}
    _require_shapes(exploration._asdict(), shapes)
    if not np.isin(exploration.node_of_draw, range(nodes)).all() or exploration.level not in range(ROUGH, MOST_LEVELS):
        raise ValueError("its draws belong to no node or level")


def estimate_content(estimate: Estimate) -> dict[str, Any]:
    return _fields(estimate, ESTIMATE) | ({} if estimate.root is None else {"root": estimate.root})


def read_estimate(content: dict[str, Any], spec: Specification) -> Estimate:
    _require_shapes(content["values"], {parameter.name: (len(parameter),) for parameter in spec.parameters})
    _require_shapes(content, {name: (len(spec.labels),) * 2 for name in {"cov", "root"} & {"cov", *content}})
    return Estimate(**{name: content[name] for name in ESTIMATE}, spec=spec, root=content.get("root"))


def _require_shapes(values: Values, shapes: dict[str, tuple[int, ...]]) -> None:
    """The kernels trust their arrays' sizes, and a checksum is no proof against a deliberate change."""
    for name, shape in shapes.items():
        if not isinstance(values.get(name), np.ndarray) or values[name].shape != shape:
            raise ValueError(f"{name} does not have the shape {shape}")


def posterior_view(posterior: Posterior, spec: Specification) -> dict[str, View]:
    """Return the parameters and the sampler's statistics, laid out as ArviZ expects them."""
    counts: dict[str, list[str] | None] = {"chain": None, "draw": None}
    parameters = {}
    for parameter in spec.parameters:
        for piece in parameter.pieces:
            draws = posterior.draws[parameter.name][:, piece.where]
            shape = (posterior.chains, len(draws) // posterior.chains, *map(len, piece.dims.values()))
            parameters[piece.name] = draws.reshape(shape), counts | piece.dims
    statistics = {name: (values, counts) for name, values in posterior.statistics.items()}
    return {"posterior": parameters} | ({"sample_stats": statistics} if statistics else {})


def estimate_view(estimate: Estimate) -> dict[str, View]:
    by_label = {"label": estimate.spec.labels}
    table = {"estimate": estimate.spec.flatten(estimate.values), "se": np.sqrt(np.diag(estimate.cov))}
    return {"estimates": {name: (values, by_label) for name, values in table.items()}}
