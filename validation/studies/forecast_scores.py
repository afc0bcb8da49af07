"""Score forecasts on public tasks. A higher log score is better, so published scores have their sign changed.

Each formula is selected on the times before those scored, but the kinds of candidate were first compared on the scored
times. Standard errors are Newey and West's, from the weekly means over all units, as in `bp.compare`.
"""

import warnings
from collections.abc import Callable, Iterable
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import bayes_panels as bp
from bayes_panels.checks.ranking import standard_error
from bayes_panels.checks.scores import crps
from validation.helpers import measure, report, scripts
from validation.helpers.report import prose
from validation.peers import r

Fitter = Callable[[str, pd.DataFrame], bp.MLEFit]
WAVE = "harmonics(t, 52, 1)"
BY_DISTRICT = "(1 | district)"
# These won the last search by AIC. `--no-search` scores them without repeating it.
SELECTED = {
    "swiss": "cases ~ harmonics(t, 52, 4) + christmas + glarma(ar=3, residuals='relative'); "
    "nb_alpha ~ harmonics(t, 52, 3)",
    "Endemic-epidemic": f"cases ~ {WAVE} + epidemic(lags=5); epidemic_own ~ harmonics(t, 52, 2)",
    "Latent process": "cases ~ harmonics(t, 52, 2) + ar(3)",
    "berlin": "cases ~ harmonics(t, 52, 2) + offset(log(population_share)) + epidemic('W', lags=5); "
    f"epidemic_own ~ {WAVE} + christmas + {BY_DISTRICT}; epidemic_spread ~ {BY_DISTRICT}; nb_alpha ~ {WAVE}",
    "influenza": f"cases ~ {WAVE} + offset(log(population_share)) + {BY_DISTRICT} + epidemic('W', lags=5); "
    f"epidemic_own ~ {WAVE} + {BY_DISTRICT}; epidemic_spread ~ harmonics(t, 52, 2) + {BY_DISTRICT}; "
    f"nb_alpha ~ {WAVE} + {BY_DISTRICT}",
}


class Run(NamedTuple):
    quick: bool
    search: bool


def fitter(method: str = "auto", family: str = "negative_binomial", **options: Any) -> Fitter:
    def fit(formula: str, rows: pd.DataFrame) -> bp.MLEFit:
        return bp.Model(formula, rows, family=family, time="t", **options).fit_mle(method)

    return fit


def select(name: str, formulas: Iterable[str], fit: Fitter, early: pd.DataFrame, run: Run) -> tuple[str, str]:
    """Return the formula with the least AIC on the early rows, and a sentence that says so."""
    candidates = list(formulas)

    def aic(formula: str) -> float:
        candidate = fit(formula, early)
        measure.progress(f"{formula}: AIC {candidate.aic:.1f}, converged: {candidate.converged}")
        return candidate.aic if candidate._estimate.is_regular else np.inf

    chosen = SELECTED[name]
    if run.search and not run.quick:
        least, chosen = min((aic(formula), formula) for formula in candidates)
        if not np.isfinite(least):
            raise SystemExit("No candidate converged.")
    when = "has" if run.search else "had, in an earlier search,"
    weeks = f"on the weeks up to {early['t'].max()}"
    return chosen, f"`{chosen}` {when} the least AIC among {len(candidates)} candidates {weeks}."


def weekly_scores(fit: bp.MLEFit, start: int, horizon: int = 1) -> pd.DataFrame:
    """Return the mean log score of each week from `start` on, with a column for each number of steps ahead."""
    scores = fit.validate(start - horizon + 1, horizon=horizon, seed=1, progress=False).scores
    return scores[scores["t"] >= start].pivot_table("log_score", "t", "step")


def with_error(weekly: pd.Series, steps_ahead: int = 1) -> str:
    """Format the mean of weekly scores, with its standard error in brackets."""
    error = standard_error(weekly.to_numpy(), np.arange(len(weekly)), steps_ahead)
    return f"{weekly.mean():.3f} ({error:.3f})"


def swiss(run: Run) -> list[str]:
    """Score influenza-like illness in Switzerland."""
    weeks, start, fit = bp.datasets.load("swiss_ili"), 885 if run.quick else 675, fitter()
    waves = [f"harmonics(t, 52, {count})" for count in (1, 2, 3, 4)]
    orders = ("ar=1", "ar=2", "ar=3", "ar=1, ma=1")
    formulas = (
        f"cases ~ {season} + christmas + glarma({order}, residuals='relative'){dispersion}"
        for season, order, dispersion in product(waves, orders, ("", *(f"; nb_alpha ~ {wave}" for wave in waves)))
    )
    chosen, sentence = select("swiss", formulas, fit, weeks[weeks["t"] < start], run)
    ours, constant = (weekly_scores(fit(formula, weeks), start)[1] for formula in (chosen, chosen.partition(";")[0]))
    header = ["Weeks", "Ours", "With a constant dispersion", "Difference", "Best published"]
    row = [f"{start} to 887", *map(with_error, (ours, constant, ours - constant)), "-7.709, by hhh4"]
    return [report.table(header, [row]), prose(sentence)]


def dengue(run: Run) -> list[str]:
    """Score dengue in San Juan, from one to eight weeks ahead."""
    start, horizon = 1194 if run.quick else 989, 8
    weeks = bp.datasets.load("dengue_san_juan")
    early = weeks[weeks["t"] <= start - horizon]
    seasons = [WAVE, "harmonics(t, 52, 2)"]
    additive = (
        f"cases ~ {WAVE} + epidemic(lags={lags}); epidemic_own ~ {season}{dispersion}"
        for lags, season, dispersion in product((5, 10), seasons, ("", f"; nb_alpha ~ {WAVE}"))
    )
    # Beside such a process, the earlier weeks leave a negative binomial no overdispersion to estimate.
    processes = ["ar1()", "ar(2)", "ar(3)", "ar1() + ar1(name='slow')"]
    latent = (f"cases ~ {season} + {term}" for season, term in product([*seasons, "s(t, period=52)"], processes))
    scores, sentences = {}, []
    for name, formulas, fit in (
        ("Endemic-epidemic", additive, fitter()),
        ("Latent process", latent, fitter("laplace", "poisson")),
    ):
        chosen, sentence = select(name, formulas, fit, early, run)
        scores[name] = weekly_scores(fit(chosen, weeks), start, horizon)
        sentences.append(prose(sentence))
    scores["Difference"] = scores["Latent process"] - scores["Endemic-epidemic"]
    rows = [[name, *(with_error(weekly[step], step) for step in (1, 2, 4, 8))] for name, weekly in scores.items()]
    rows += [
        ["Best published regression", "-3.840", "-4.010", "-4.310", "-4.706"],
        ["Best published of all", "-3.840", "-4.010", "-4.259", "-4.591"],
    ]
    return [report.table([f"Weeks {start} to 1196", "1 ahead", "2", "4", "8"], rows), *sentences]


def beside_hhh4(ours: pd.Series, peer: r.Hhh4, best_title: str, best: str) -> str:
    theirs = pd.Series(peer.weekly_log_scores, ours.index)
    row = [f"{ours.index[0]} to {ours.index[-1]}", *map(with_error, (ours, theirs, ours - theirs)), best]
    return report.table(["Weeks", "Ours", "hhh4's usual model", "Difference", best_title], [row])


def berlin(run: Run) -> list[str]:
    """Score norovirus in Berlin's 12 districts."""
    rows, borders = bp.datasets.load("berlin_norovirus"), bp.datasets.load("berlin_borders")
    start = 363 if run.quick else 209
    rows["christmas"] = rows["week"].isin([52, 1]).astype(int)
    fit = fitter(unit="district", arrays={"W": borders})
    formulas = (
        f"cases ~ {season} + offset(log(population_share)) + epidemic('W', lags=5); epidemic_own ~ {WAVE} + {within}; "
        f"epidemic_spread ~ {spread}; nb_alpha ~ {dispersion}"
        for season, within, spread, dispersion in product(
            (WAVE, "harmonics(t, 52, 2)"),
            (BY_DISTRICT, f"christmas + {BY_DISTRICT}"),
            (BY_DISTRICT, f"christmas + {BY_DISTRICT}"),
            ("1", WAVE),
        )
    )
    chosen, sentence = select("berlin", formulas, fit, rows[rows["t"] < start], run)
    ours, peer = weekly_scores(fit(chosen, rows), start)[1], r.hhh4(rows, borders, start, rolling=True)
    return [beside_hhh4(ours, peer, "Best published", "-2.361"), prose(sentence)]


def influenza(run: Run) -> list[str]:
    """Score influenza in 140 districts of southern Germany, with the parameters of the first six years."""
    rows, borders = bp.datasets.load("german_influenza"), bp.datasets.load("german_influenza_borders")
    start = 110 if run.quick else 313
    fit, early = fitter(unit="district", arrays={"W": borders}), rows[rows["t"] < start]
    formulas = (
        f"cases ~ {WAVE} + offset(log(population_share)) + {BY_DISTRICT} + epidemic('W', lags=5); "
        f"epidemic_own ~ {WAVE} + {BY_DISTRICT}; epidemic_spread ~ {spread} + {BY_DISTRICT}; nb_alpha ~ {dispersion}"
        for spread, dispersion in product((WAVE, "harmonics(t, 52, 2)"), (WAVE, f"{WAVE} + {BY_DISTRICT}"))
    )
    chosen, sentence = select("influenza", formulas, fit, early, run)
    ours, peer = scores_without_refits(fit(chosen, early), rows, start), r.hhh4(rows, borders, start, rolling=False)
    return [beside_hhh4(ours, peer, "An unpublished hhh4 fit", "-0.563"), prose(sentence)]


def scores_without_refits(early: bp.MLEFit, rows: pd.DataFrame, start: int) -> pd.Series:
    """Return each week's mean one-step log score, with the parameters and the districts' effects of the early fit."""
    spec = early._model_with(rows[rows["t"] >= start], False)._spec
    weeks = spec.rows.frame["t"].to_numpy()
    later = spec.observed[weeks[spec.observed] >= start]
    values = early._inference.centre
    scores = spec.family.log_densities(spec.outcomes_of(later), spec.base(values, later), values)
    return pd.Series(np.ravel(scores)).groupby(weeks[later]).mean()


def car_parts(run: Run) -> list[str]:
    """Score the monthly sales of 2,509 car parts, each fitted alone."""
    rows = bp.datasets.load("car_parts")
    rows = rows[rows.groupby("part")["sold"].transform("count") == 51]
    parts = rows["part"].unique()[:: 500 if run.quick else 1]
    formulas = [f"sold ~ {terms}" for terms in ("1", "epidemic(lags=6)", "epidemic(lags=18)")]
    trials = {formula: ranked_scores(formula, rows[rows["part"].isin(parts[::16])], 39)[0] for formula in formulas}
    measure.progress(str(trials))
    chosen = min(trials, key=trials.__getitem__)
    ours, empirical, fits = ranked_scores(chosen, rows[rows["part"].isin(parts)], 45)
    table = [["46 to 51", f"{ours:.4f}", f"{empirical:.4f}"]]
    return [
        report.table(["Months", "Ours", "Each part's own empirical distribution"], table),
        prose(
            f"""The score is the ranked probability score of forecasts from month 45, by `fit_many` and the posterior of
            the negative binomial `{chosen}`. Among {len(formulas)} formulas, that one best forecast the months 40 to
            45 of every 16th part. Of {len(parts):,} series, {len(fits.failures)} failed and
            {(~fits.diagnostics["converged"]).sum()} did not converge."""
        ),
    ]


def ranked_scores(formula: str, rows: pd.DataFrame, months: int) -> tuple[float, float, Any]:
    """Return the next six months' mean ranked probability scores, of our model and of past sales, and our fits.

    Each of our forecasts is represented by 200 evenly spaced quantiles.
    """
    sold = rows.pivot(index="part", columns="month", values="sold")
    past, future = np.split(sold.to_numpy()[:, : months + 6], [months], axis=1)
    request = {"each": "part", "time": "month", "horizon": 6, "quantiles": list((np.arange(200) + 0.5) / 200)}
    early = rows[rows["month"] < sold.columns[months]]
    fits = bp.fit_many(
        formula, early, family="negative_binomial", chains=2, tune=200, seed=1, progress=False, **request
    )
    quantiles = fits.quantiles().set_index(["part", "month"]).sort_index().to_numpy()
    ensembles = quantiles.T, np.repeat(past, 6, axis=0).T
    return crps(ensembles[0], future.ravel()).mean(), crps(ensembles[1], future.ravel()).mean(), fits


TASKS = {task.__name__: task for task in (swiss, dengue, berlin, influenza, car_parts)}


def main() -> None:
    parser = report.parser(__doc__)
    scripts.add_selection(parser)
    parser.add_argument("--no-search", action="store_true", help="score the formulas that won the last search by AIC")
    options = parser.parse_args()
    for name in scripts.select(parser, options, {name: str(task.__doc__) for name, task in TASKS.items()}):
        with warnings.catch_warnings(action="ignore"):
            blocks = TASKS[name](Run(options.quick, search=not options.no_search))
        flags = name + " --no-search" * options.no_search
        report.publish(
            "forecast_scores.md", "studies.forecast_scores", blocks, quick=options.quick, options=flags, section=name
        )


if __name__ == "__main__":
    main()
