"""Nowcasts as they could have been made at earlier dates, scored against what was reported afterwards."""

import warnings
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayes_panels.api.late_reports import Counts, fit_cells
from bayes_panels.api.validation import Validation, warn_of_unconverged
from bayes_panels.checks.backtest import PROBABILITY, Backtest
from bayes_panels.checks.scores import Scored, score_paths
from bayes_panels.data.frames import beside
from bayes_panels.errors import ConvergenceWarning, InputError
from bayes_panels.reporting.reports import read_time, show
from bayes_panels.reporting.request import Request


def replay(
    request: Request, latest: Counts, start: Any, every: int, prob: float, seed: int, track: Callable[[list], Iterable]
) -> Validation:
    """Score each origin's incomplete times. The origins end where the counts are not yet complete."""
    calendar, reports, max_delay = request.calendar, request.reports, request.triangle.max_delay
    first = calendar.event_steps(pd.Series([read_time(start, reports.table[reports.reported], "start")]))[0]
    if first > calendar.now - max_delay:
        raise InputError(
            f"A nowcast can be scored once its counts are complete, {max_delay} steps later. So start at "
            f"{show(calendar.earlier(max_delay).as_of)} or earlier; got {start}."
        )
    final = latest.targets(latest.every_step).keys.assign(**{" final": latest.reported(latest.every_step)})
    origin_steps = list(range(first, calendar.now - max_delay + 1, every))
    tables, parts, known_from, log = [], [], [], {}
    for origin in track(origin_steps):
        rng = np.random.default_rng([seed, calendar.now - origin])
        as_of = calendar.earlier(calendar.now - origin).as_of
        try:
            earlier = request.earlier(calendar.now - origin)
            with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
                fit = fit_cells(earlier, int(rng.integers(2**32)), progress=False)
        except InputError as error:
            raise InputError(f"The reports up to {show(as_of)} give no nowcast, so start later. {error}") from None
        counts, steps = Counts(earlier, fit._inference), earlier.triangle.steps
        paths, keys = counts.completed(int(rng.integers(2**32))), counts.targets(steps).keys
        observed = keys.merge(final, how="left")[" final"].to_numpy()
        step = np.resize(steps - origin, len(keys))
        facts = {"origin": as_of, "step": step, "observed": observed, "reported": counts.reported(steps)}
        scored, is_incomplete = score_paths(paths.y, paths.mean, observed, prob, rng), step > -max_delay
        tables.append(beside(keys, pd.DataFrame(facts | scored.figures))[is_incomplete])
        parts.append(scored.at(is_incomplete))
        known_from.append(np.searchsorted(origin_steps, origin + step[is_incomplete] + max_delay))
        log[as_of] = {"pareto_k": np.nan, "refitted": True, "converged": fit.converged}
    origins = pd.DataFrame(list(log.values()), pd.Index(list(log), name="origin"))
    warn_of_unconverged(origins)
    table, distributions = pd.concat(tables, ignore_index=True), Scored.joined(parts).distributions
    baseline = partial(_score_uncorrected, table, prob)
    response = fit._spec.response
    backtest = Backtest(table, response, PROBABILITY, prob, None, distributions, np.concatenate(known_from), baseline)
    return Validation(backtest, origins, seed)


def _score_uncorrected(table: pd.DataFrame, prob: float) -> Scored:
    """Score the counts that had been reported, as if they were final."""
    reported = table["reported"].to_numpy(float)[None]
    return score_paths(reported, reported, table["observed"].to_numpy(), prob, np.random.default_rng(0))
