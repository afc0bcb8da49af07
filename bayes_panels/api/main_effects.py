"""The contrasts that a report opens with: one natural change of each covariate."""

from typing import Any

import numpy as np

from bayes_panels.api.averages import averages
from bayes_panels.api.inference import Inference
from bayes_panels.data.frames import encode
from bayes_panels.errors import InputError
from bayes_panels.forecast.cases import fitted_cases
from bayes_panels.forecast.sides import holds_amounts, make_side, read_change
from bayes_panels.model.specification import Specification
from bayes_panels.report.content import Effect

MOST_EFFECTS, MOST_LEVELS, EFFORT = 6, 4, 0.1
MOST_ROWS, MOST_SIMULATED_ROWS = 100_000, 10_000


def main_effects(fit: Inference, prob: float, seed: int) -> tuple[list[Effect], int]:
    """Return the effects, and the number of covariates that they leave out."""
    spec = fit.spec
    names = _covariates(spec)
    most = MOST_SIMULATED_ROWS if spec.observation_driven else MOST_ROWS
    if names and len(spec.observed) > most:
        raise InputError(f"They take long beyond {most:,} rows. Use fit.contrast(), or the command's contrast.")
    changes = [(name, change) for name in names for change in _natural_changes(spec, name)]
    usable = (pair for pair in changes if _is_usable(fit, *pair))
    changes = [pair for pair, _ in zip(usable, range(MOST_EFFECTS), strict=False)]
    if not changes:
        return [], len(names)
    pairs = [read_change(spec, {name: change}) for name, change in changes]
    settings: list = []
    for setting in (setting for pair in pairs for setting in pair):
        settings += [] if setting in settings else [setting]
    expected = averages(fit, settings, None, None, "fitted", seed, effort=EFFORT)
    effects = []
    for (name, change), (first, second) in zip(changes, pairs, strict=True):
        difference = expected.compared("difference", settings.index(first), settings.index(second))
        effects.append(Effect(name, change, expected.table(difference, prob)))
    return effects, len(set(names) - {effect.column for effect in effects})


def _covariates(spec: Specification) -> list[str]:
    """Return the covariates in the formula's order, without the time, the place in a season and the unit."""
    expressions = [expression for design in spec.fixed.designs for expression in design.expressions.values()]
    seasonal = {name for expression in expressions if "harmonics" in expression.functions for name in expression.names}
    idle = {spec.rows.time, *spec.rows.unit_columns, *seasonal, *spec.formula.response.names}
    names = (name for expression in expressions for name in sorted(expression.names | expression.lagged))
    return [name for name in dict.fromkeys(names) if name in spec.inputs and name not in idle]


def _natural_changes(spec: Specification, name: str) -> list[Any]:
    """Return a power of ten near the spread of a number, or each level of a factor against its first."""
    levels = encode(spec.rows.frame[name].iloc[spec.observed]).levels.tolist()
    if len(levels) > 2 and holds_amounts(spec, name) and not spec.is_factor(name):
        sd = spec.rows.frame[name].iloc[spec.typical_rows(MOST_ROWS)].std()
        are_whole = not (np.array(levels) % 1).any()
        return [max(10.0 ** np.floor(np.log10(sd) + 0.3), float(are_whole))]
    return [(levels[0], level) for level in levels[1:]] if len(levels) <= MOST_LEVELS else []


def _is_usable(fit: Inference, name: str, change: Any) -> bool:
    """Return whether the model can be evaluated after a change, which may leave a spline's range."""
    try:
        make_side(fit.spec, fitted_cases(fit.spec, fit.recipe.data), read_change(fit.spec, {name: change})[1])
    except InputError:
        return False
    return True
