"""`fit_many`: checking the request once, and handing out the series."""

import os
import warnings
from collections.abc import Mapping, Sequence
from contextlib import closing
from typing import Any

from bayes_panels.api.arguments import choice, share
from bayes_panels.api.distribution import read_levels
from bayes_panels.data.frames import as_frame, private_copy
from bayes_panels.data.groups import by_columns
from bayes_panels.errors import ConvergenceWarning, InputError, ModelWarning, listing, suggest, warn, whole
from bayes_panels.many.results import ManyFits
from bayes_panels.many.series import Recipe, SeriesByLabel
from bayes_panels.many.tasks import run_seed, run_tasks
from bayes_panels.maximum_likelihood.methods import METHODS
from bayes_panels.posterior.records import POSTERIOR_METHODS

SAMPLER_OPTIONS = {"draws": whole, "tune": whole, "chains": whole, "cores": whole, "target_accept": share}


def fit_many(
    formula: str,
    data: Any,
    *,
    each: str,
    family: str,
    time: str | None = None,
    unit: str | Sequence[str] | None = None,
    link: str | None = None,
    step: Any = None,
    priors: Mapping[str, str] | None = None,
    levels: Mapping[str, Any] | None = None,
    arrays: Mapping[str, Any] | None = None,
    incomplete: str = "refuse",
    method: str = "posterior",
    horizon: int | None = None,
    future: Any = None,
    prob: float = 0.9,
    quantiles: Sequence[float] | None = None,
    total: bool | str | Sequence[str] = False,
    folder: str | os.PathLike | None = None,
    workers: int | None = None,
    client: Any = None,
    seed: int | None = None,
    progress: bool = True,
    **options: Any,
) -> ManyFits:
    """Fit one formula separately to each series of a table, in parallel.

    A series that fails is reported in the result, and does not stop the others.

    Args:
        formula: The model of every series.
        data: One table with the rows of them all.
        each: The column that names the series.
        family: As for `Model`.
        time: As for `Model`.
        unit: As for `Model`. With it, each series is a panel.
        link: As for `Model`.
        step: As for `Model`.
        priors: As for `Model`. Each series scales the other priors to its own data.
        levels: As for `Model`.
        arrays: As for `Model`.
        incomplete: As for `Model`.
        method: "posterior" for the sampler, "approximate", or a method of `fit_mle`.
        horizon: Forecast so many steps of each series.
        future: Or forecast these rows. Without the column `each`, they serve every series.
        prob: The probability that each interval holds.
        quantiles: Levels between 0 and 1, for the result's `quantiles()`.
        total: For its `totals()`: True sums each series' future rows, and the names of columns sum within them.
        folder: Results are written there as they finish, and the same call resumes a stopped run.
        workers: Local processes. By default, one for each core.
        client: A `dask.distributed.Client` or a scheduler's address, instead of local processes.
        seed: With its label, it sets each series' seed. By default the folder's, or else a fresh one.
        progress: Whether to show a bar.
        **options: Those of `Model.fit` (`draws`, `tune`, `chains`, `cores`, `target_accept`) or of `fit_mle`.

    Returns:
        Each series' tables, and the reason for any failure.

    Examples:
        >>> import bayes_panels as bp
        >>> survey = bp.datasets.load("gss")
        >>> formula = "not_wrong_at_all | trials(total) ~ year"
        >>> fits = bp.fit_many(formula, survey, each="race", family="binomial", method="auto", progress=False)
        >>> len(fits), fits.converged
        (2, True)
    """
    if not isinstance(each, str):
        raise InputError(f"`each` must name one column; got {each!r}. To split by several, join them into one first.")
    if each == time:
        raise InputError(f"`each` and `time` both name {each!r}. `each` is the column that tells the series apart.")
    if horizon is not None and future is not None:
        raise InputError("Give either `future`, the rows to forecast, or `horizon`, a number of steps.")
    if horizon is None and future is None and (quantiles is not None or total is not False):
        raise InputError("`quantiles` and `total` are of a forecast. Give `horizon` or `future` too.")
    choice(method, "method", (*POSTERIOR_METHODS, "auto", *METHODS))
    recipe = Recipe(
        formula,
        {"family": family, "time": time, "unit": unit, "link": link, "step": step}
        | {"priors": priors, "levels": levels, "arrays": arrays}
        # The default is left out, so that older folders still resume.
        | ({} if incomplete == "refuse" else {"incomplete": incomplete}),
        method,
        _checked_options(method, options),
        None if horizon is None else whole(horizon, "horizon"),
        share(prob, "prob"),
        None if quantiles is None else read_levels(quantiles),
        None if total is False else [] if total is True else by_columns(total),
    )
    ahead = None if future is None else private_copy(as_frame(future, "future"))
    series = SeriesByLabel(private_copy(as_frame(data)), each, ahead)
    _require_one_model(recipe, series, each)
    for note in series.label_notes(levels or ()):
        warn(note)
    seed = run_seed(seed, folder)
    records = run_tasks(recipe, series, folder=folder, workers=workers, client=client, seed=seed, progress=progress)
    with closing(records):
        fits = ManyFits(each, recipe, series, seed, records)
    _warn(fits)
    return fits


def _checked_options(method: str, options: dict[str, Any]) -> dict[str, Any]:
    given = {name: value for name, value in options.items() if value is not None}
    if method not in POSTERIOR_METHODS:
        estimator = METHODS.get("agq" if method == "auto" and "points" in given else method)
        for name in given.keys() & SAMPLER_OPTIONS.keys() - set(estimator.options if estimator else ()):
            raise InputError(f"`{name}` sets the sampler, which maximum likelihood does not use.")
        return given
    for name in given.keys() - SAMPLER_OPTIONS.keys():
        known = [*SAMPLER_OPTIONS, "workers", "folder", "horizon"]
        raise InputError(f"fit_many has no option `{name}` for the posterior. {suggest(name, known, 'options')}")
    for name in given.keys() - {"draws", "cores"} if method == "approximate" else ():
        raise InputError(f"`{name}` sets the sampler, which method='approximate' does not use. Leave it out.")
    return {name: SAMPLER_OPTIONS[name](value, name) for name, value in given.items()}  # type: ignore[operator]


def _require_one_model(recipe: Recipe, series: SeriesByLabel, each: str) -> None:
    """Stop the run at once if no series gives a valid model, as when a column is misspelt."""
    first = None
    for label, one_series in series.items():
        try:
            with warnings.catch_warnings(action="ignore"):  # The series' worker reports its warnings.
                recipe.model(one_series)
        except InputError as error:
            first = first or f"No series can be fitted. For {each} = {label!r}: {error}"
        except Exception:  # Any other fault is left to the worker to report.
            continue
        else:
            return
    if first:
        raise InputError(first)


def _warn(fits: ManyFits) -> None:
    total = f"of {len(fits):,} series"
    fitted = fits.diagnostics[fits.diagnostics["error"] == ""]
    if fits.failures:
        label, reason = next(iter(fits.failures.items()))
        message = f"{len(fits.failures):,} {total} failed: {listing(map(repr, fits.failures))}. For {label!r}: {reason}"
        warn(message)
    for factor, references in fits._references().items():
        if len(references) > 1:
            named = listing((f"{level} for {label!r}" for level, label in references.items()), 3)
            warn(
                f"The series differ in the reference level of {factor} ({named}), so one label of a coefficient has "
                "several meanings. Put first, by `levels`, a level that every series has."
            )
    for flagged, what, category in (
        (~fitted["converged"], "did not converge", ConvergenceWarning),
        (fitted["converged"] & (fitted["warnings"] != ""), "gave a warning", ModelWarning),
    ):
        if labels := fitted.index[flagged].tolist():
            named = listing(map(repr, labels))
            warn(f"{len(labels):,} {total} {what}: {named}. The diagnostics say why.", category)
