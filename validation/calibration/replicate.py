"""One replicate: draw a truth and data from the priors, fit, and rank the truth among the posterior's draws."""

import warnings
from typing import Any

import numpy as np

import bayes_panels as bp
from validation.calibration import simulators
from validation.calibration.cases import HELD_BACK, Case
from validation.calibration.simulators import Array, Values
from validation.calibration.statistics import KEPT, randomised_pit, rank

OPTIONS = {"nuts": {"chains": 2, "tune": 500, "cores": 1}, "approximate": {"draws": 300}}
AHEAD = (1, HELD_BACK)
PATHS = ("ar1", "trend", "seasonal", "dynamic")


def draw_truth(case: Case, count: int, rng: np.random.Generator) -> tuple[Values, Array]:
    """With the responses, held-back steps included."""
    mean_x = np.delete(case.x[:, : case.steps], case.missed, axis=1).mean()
    truth = simulators.draw_parameters(case.priors, mean_x, count, rng)
    truth |= simulators.draw_latent(truth, case.x.shape, case.steps, rng)
    if spline := case.design().spline:
        truth[spline.name] = spline.draw(truth["beta"], truth[f"{spline.name}_sd"], rng)
    return truth, simulators.run(case.design(), truth, rng)[0]


def values_of(case: Case, group: Any, names: Any) -> Values:
    """From a group of a DataTree. A path gets zeros at the steps that it lacks."""
    values = {name: group[name].to_numpy().reshape(group.sizes["chain"] * group.sizes["draw"], -1) for name in names}
    if "s" in values:  # from the grid on which it is shown
        values["s"] = values["s"][:, : -1 : values["s"].shape[1] // simulators.PHASES]
    before = np.array(case.missed, int) - np.arange(len(case.missed))
    return values | {name: np.insert(values[name], before, 0, axis=1) for name in PATHS if name in values}


def quantities(case: Case, values: Values, y: Array) -> dict[str, Array]:
    """Every label, one value of each latent term, and the log-likelihood."""
    found, taken = {}, dict.fromkeys(values, 0)
    for label in case.priors:
        name = label.partition("[")[0]
        found[label], taken[name] = values[name][:, taken[name]], taken[name] + 1
    for name in (name for name in values if not taken[name]):
        where, at = ("last time", case.steps - 1) if name in PATHS else ("first level", 0)
        found[f"{name}, {where}"] = values[name][:, at]
    return found | {"log-likelihood": simulators.run(case.design(case.steps), values, y)[1]}


def replicate(job: tuple[Case, str], seed: int) -> dict[str, Any]:
    (case, method), rng = job, np.random.default_rng([seed, 1])
    truth, (y,) = draw_truth(case, 1, rng)
    table = case.table(y)
    is_needed = (table["unit"] == 0) | ("epidemic" in case.formula)  # whose other units feed the first
    future = table[(table["t"] >= case.steps) & is_needed].drop(columns="y")
    with warnings.catch_warnings():
        for category in (bp.ConvergenceWarning, bp.ModelWarning):
            warnings.simplefilter("ignore", category)
        fit = case.model(table).fit(method=method, **OPTIONS[method], seed=seed, progress=False)
        draws, forecast = values_of(case, fit.idata["posterior"], truth), fit.forecast(future, seed=seed)
    kept = np.linspace(0, len(draws["beta"]) - 1, KEPT).astype(int)
    drawn = quantities(case, {name: values[kept] for name, values in draws.items()}, y)
    paths = forecast.draws.to_numpy().reshape(-1, len(future))[:, :HELD_BACK].astype(float)
    rows = np.subtract(AHEAD, 1)
    outcomes = y[0, case.steps + rows]
    return {
        "ranks": {name: rank(true[0], drawn[name], rng) for name, true in quantities(case, truth, y).items()},
        "pit": [randomised_pit(outcome, paths[:, row], rng) for outcome, row in zip(outcomes, rows, strict=True)],
        "converged": fit.converged,
        "warnings": fit.diagnostics["warnings"],
    }
