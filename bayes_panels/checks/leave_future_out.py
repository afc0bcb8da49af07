"""Leave-future-out validation, going forward by importance sampling (Bürkner, Gabry and Vehtari 2020)."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_panels.checks.history import History
from bayes_panels.checks.lookahead import Lookahead
from bayes_panels.checks.naive import NaiveForecasts, Task
from bayes_panels.checks.revisions import RevisedHistory
from bayes_panels.checks.scores import Scored, score
from bayes_panels.compat import smooth_log_weights
from bayes_panels.data.frames import beside
from bayes_panels.errors import InputError
from bayes_panels.model.specification import Specification
from bayes_panels.parameters.backend import Array, Values

HIGHEST_K, LEAST_SHARE = 0.7, 0.1  # These limit Pareto k, and the effective sample size as a share of the draws.
MOST_DRAWS, LEAST_DRAWS, DRAW_VALUES = 4000, 400, 30_000_000


class Refitted(NamedTuple):
    draws: Values  # There is one draw where nothing is uncertain but the responses.
    converged: bool
    modes: tuple[Values, ...] = ()  # The next search starts from these modes of the likelihood, the highest first.


# A refit takes the model, a seed, the most draws and the last refit.
Refit = Callable[[Specification, int, int, Refitted | None], Refitted]


class Validated(NamedTuple):
    scores: pd.DataFrame
    origins: pd.DataFrame  # This says what was done at each.
    distributions: dict[str, Array]
    known_from: Array
    baseline: NaiveForecasts


def validate(
    histories: History | RevisedHistory,
    refit: Refit,
    *,
    horizon: int,
    reweight: bool,
    prob: float,
    seed: int,
    track: Callable[[Array], Iterable[float]],
) -> Validated:
    """Score each origin's forecasts. No origin depends on a later one."""
    parts, tasks, log = [], [], []
    history = ahead = fit = None
    for at, origin in enumerate(track(histories.origins)):
        rng = np.random.default_rng([seed, at])
        if (current := histories.at(origin)) is not history:
            fit = fit if history and history.whole.labels == current.whole.labels else None
            history, whole, ahead = current, current.whole, None
            widest, count = _sizes(whole, horizon)
        assert history
        k = np.nan
        effective_share = 0.0
        with np.errstate(all="ignore"):
            if ahead and reweight:
                ahead.observe(history.ahead(history.origins[at - 1], 1))
                log_weights, k = smooth_log_weights(ahead.log_weights)
                effective_share = 1 / np.exp(2 * log_weights).sum() / len(log_weights)
            if refitted := not (ahead and k <= HIGHEST_K and effective_share >= LEAST_SHARE):
                try:
                    fit = refit(history.before(origin), int(rng.integers(2**32)), count, fit)
                except InputError as error:
                    name = whole.rows.name(int(np.argmax(whole.rows.position == origin)))
                    raise InputError(f"The rows before {name} cannot be fitted, so start later. {error}") from None
                paths = count if horizon > 1 and whole.count(fit.draws) == 1 else 1
                ahead = Lookahead(whole, fit.draws, origin, widest, rng, paths)
                log_weights = ahead.log_weights - np.log(len(ahead.log_weights))
            assert ahead and fit
            log.append({"pareto_k": k, "refitted": refitted, "converged": fit.converged})
            if not len(rows := history.ahead(origin, horizon)):
                continue
            rows, eta = ahead.forecast(rows, origin)
            if not len(rows):
                continue
            try:
                parts.append(score(ahead, rows, eta, log_weights, prob, rng))
            except FloatingPointError:
                raise InputError(
                    f"Every forecast path of {whole.rows.name(rows[0])} exploded, so it has no score. Simplify the "
                    "feedback, or start later."
                ) from None
        tasks.append(Task(origin, rows, whole.y))
    if not tasks:
        raise InputError("No response within the horizon has the earlier ones that this model needs. Start earlier.")
    figures, distributions = Scored.joined(parts)
    done = pd.DataFrame(log, whole.rows.axis.times(histories.origins).rename("origin"))
    known_from = histories.known_from(np.concatenate([task.rows for task in tasks]))
    return Validated(_table(whole, tasks, figures), done, distributions, known_from, NaiveForecasts(whole, tasks, prob))


def _sizes(whole: Specification, horizon: int) -> tuple[int, int]:
    """Return the most rows that one origin forecasts, and the number of draws that memory allows."""
    widest = horizon * int(np.unique(whole.rows.position, return_counts=True)[1].max())
    feedback = len(whole.feedback.layout.slot_row) if whole.feedback else 0
    held = widest + sum(term.size for term in whole.latent) + feedback
    return widest, int(np.clip(DRAW_VALUES // held, LEAST_DRAWS, MOST_DRAWS))


def _table(spec: Specification, tasks: list[Task], figures: dict[str, Array]) -> pd.DataFrame:
    every = spec.rows
    rows = np.concatenate([task.rows for task in tasks])
    origins = np.concatenate([np.full(len(task.rows), task.origin) for task in tasks])
    y = spec.as_response(np.concatenate([task.y[task.rows] for task in tasks]))
    keys = every.table(every.unit_columns).iloc[rows].reset_index(drop=True)
    keys[every.time or "position"] = every.axis.times(every.position[rows])
    first = {
        "origin": every.axis.times(origins),
        "step": np.ceil(every.position[rows] - origins - 1e-9).astype(int) + 1,
        "observed": spec.family.levels[y] if spec.family.has_levels else y,
    }
    if spec.formula.weights:
        figures = figures | {"weight": spec.weights[rows]}
    return beside(keys, pd.DataFrame(first | figures)).set_axis(every.frame.index[rows])
