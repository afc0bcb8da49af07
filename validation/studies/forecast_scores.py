"""Forecasts on the public surveillance tasks, each by a model that was chosen on the times before those scored."""

import warnings
from collections.abc import Callable, Iterable
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

import bayes_panels as bp
from bayes_panels.checks.scores import crps
from validation.helpers import measure, report, scripts
from validation.helpers.report import prose
from validation.peers import r

Fitter = Callable[[str, pd.DataFrame], bp.MLEFit]
WAVE = "harmonics(t, 52, 1)"
EACH = "(1 | district)"


def fitter(method: str = "auto", family: str = "negative_binomial", **options: Any) -> Fitter:
    def fit(formula: str, rows: pd.DataFrame) -> bp.MLEFit:
        return bp.Model(formula, rows, family=family, time="t", **options).fit_mle(method)

    return fit


def choose(formulas: Iterable[str], fit: Fitter, early: pd.DataFrame, quick: bool) -> tuple[str, bp.MLEFit, str]:
    """The formula with the least AIC, its fit, and a sentence on it."""
    criteria, fits = {}, {}
    for formula in list(formulas)[: 1 if quick else None]:
        found = fits[formula] = fit(formula, early)
        measure.progress(f"{formula}: AIC {found.aic:.1f}, converged: {found.converged}")
        criteria[formula] = found.aic if found._estimate.is_regular else np.inf
    chosen = min(criteria, key=criteria.__getitem__)
    if not (quick or np.isfinite(criteria[chosen])):
        raise SystemExit("No candidate converged.")
    return (
        chosen,
        fits[chosen],
        (f"`{chosen}` has the least AIC among {len(criteria)} candidates on the weeks up to {early['t'].max()}."),
    )


def scored(fit: bp.MLEFit, start: int, horizon: int = 1) -> pd.Series:
    """By steps ahead, of the times from `start` on."""
    scores = fit.validate(start - horizon + 1, horizon=horizon, seed=1, progress=False).scores
    return -scores[scores["t"] >= start].groupby("step")["log_score"].mean()


def swiss(quick: bool) -> list[str]:
    """Influenza-like illness in Switzerland."""
    weeks, start, fit = bp.datasets.load("swiss_ili"), 885 if quick else 675, fitter()
    waves = [f"harmonics(t, 52, {count})" for count in (1, 2, 3, 4)]
    lags = ("ar=1", "ar=2", "ar=3", "ar=1, ma=1")
    formulas = (
        f"cases ~ {season} + christmas + glarma({own}, residuals='relative'){dispersion}"
        for season, own, dispersion in product(waves, lags, ("", *(f"; nb_alpha ~ {own}" for own in waves)))
    )
    chosen, _, sentence = choose(formulas, fit, weeks[weeks["t"] < start], quick)
    score, plain = (scored(fit(own, weeks), start)[1] for own in (chosen, chosen.partition(";")[0]))
    return [
        report.table(["Weeks", "Ours", "Best published"], [[f"{start} to 887", f"{score:.3f}", "7.709, by hhh4"]]),
        prose(f"{sentence} With one dispersion for all weeks it scores {plain:.3f}."),
    ]


def dengue(quick: bool) -> list[str]:
    """Dengue in San Juan, from one to eight weeks ahead."""
    start, horizon = 1194 if quick else 989, 8
    weeks = bp.datasets.load("dengue_san_juan")
    early = weeks[weeks["t"] <= start - horizon]
    seasons = [WAVE, "harmonics(t, 52, 2)"]
    additive = (
        f"cases ~ {WAVE} + epidemic(lags={lags}); epidemic_own ~ {season}{dispersion}"
        for lags, season, dispersion in product((5, 10), seasons, ("", f"; nb_alpha ~ {WAVE}"))
    )
    # Beside such a path, the earlier weeks leave a negative binomial no overdispersion to estimate.
    memories = ["ar1()", "ar(2)", "ar(3)", "ar1() + ar1(name='slow')"]
    latent = (f"cases ~ {season} + {memory}" for season, memory in product([*seasons, "s(t, period=52)"], memories))
    rows, sentences = [], []
    for name, formulas, fit in (
        ("Epidemic", additive, fitter()),
        ("Latent path", latent, fitter("laplace", "poisson")),
    ):
        chosen, _, sentence = choose(formulas, fit, early, quick)
        rows.append([name, *(f"{own:.3f}" for own in scored(fit(chosen, weeks), start, horizon)[[1, 2, 4, 8]])])
        sentences.append(f"{name}: {sentence}")
    rows += [
        ["Best published regression", "3.840", "4.010", "4.310", "4.706"],
        ["Best published of all", "3.840", "4.010", "4.259", "4.591"],
    ]
    return [report.table([f"Weeks {start} to 1196", "1 ahead", "2", "4", "8"], rows), *map(prose, sentences)]


def berlin(quick: bool) -> list[str]:
    """Norovirus in Berlin's 12 districts."""
    rows, borders, start = (
        bp.datasets.load("berlin_norovirus"),
        bp.datasets.load("berlin_borders"),
        363 if quick else 209,
    )
    rows["christmas"] = rows["week"].isin([52, 1]).astype(int)
    fit = fitter(unit="district", arrays={"W": borders})
    formulas = (
        f"cases ~ {season} + offset(log(population_share)) + epidemic('W', lags=5); epidemic_own ~ {WAVE}{own}; "
        f"epidemic_spread ~ {spread}; nb_alpha ~ {dispersion}"
        for season, own, spread, dispersion in product(
            (WAVE, "harmonics(t, 52, 2)"),
            (f" + {EACH}", f" + christmas + {EACH}"),
            (EACH, f"christmas + {EACH}"),
            ("1", WAVE),
        )
    )
    chosen, _, sentence = choose(formulas, fit, rows[rows["t"] < start], quick)
    scores = scored(fit(chosen, rows), start)[1], -r.hhh4(rows, borders, start, rolling=True).log_score
    table = [[f"{start} to 364", *(f"{own:.3f}" for own in scores), "2.361"]]
    return [
        report.table(["Weeks", "Ours", "hhh4's usual model", "Best published"], table),
        prose(f"{sentence} `christmas` marks the weeks 52 and 1, as in the best published model."),
    ]


def influenza(quick: bool) -> list[str]:
    """Influenza in 140 districts of southern Germany, with the parameters of the first six years."""
    rows, borders = bp.datasets.load("german_influenza"), bp.datasets.load("german_influenza_borders")
    start = 110 if quick else 313
    fit = fitter(unit="district", arrays={"W": borders})
    formulas = (
        f"cases ~ {WAVE} + offset(log(population_share)) + {EACH} + epidemic('W', lags=5); "
        f"epidemic_own ~ {WAVE} + {EACH}; epidemic_spread ~ {spread} + {EACH}; nb_alpha ~ {dispersion}"
        for spread, dispersion in product((WAVE, "harmonics(t, 52, 2)"), (WAVE, f"{WAVE} + {EACH}"))
    )
    _, early, sentence = choose(formulas, fit, rows[rows["t"] < start], quick)
    scores = (
        held_score(early, rows, start),
        -r.hhh4(rows, borders, start, rolling=False).log_score,
    )
    table = [[f"{start} to 416", *(f"{own:.3f}" for own in scores), "0.563, by an unpublished hhh4 fit"]]
    return [report.table(["Weeks", "Ours", "hhh4's usual model", "Best known"], table), prose(sentence)]


def held_score(early: bp.MLEFit, rows: pd.DataFrame, start: int) -> float:
    """One step ahead, with the parameters and the districts' effects held at the early fit's."""
    spec = early._model_with(rows[rows["t"] >= start], False)._spec
    later = spec.observed[spec.rows.frame["t"].to_numpy()[spec.observed] >= start]
    values = early._inference.centre
    return -spec.family.log_densities(spec.outcomes_of(later), spec.base(values, later), values).mean()


def car_parts(quick: bool) -> list[str]:
    """Monthly sales of 2,509 car parts, each fitted alone."""
    rows = bp.datasets.load("car_parts")
    rows = rows[rows.groupby("part")["sold"].transform("count") == 51]
    parts = rows["part"].unique()[:: 500 if quick else 1]
    formulas = [f"sold ~ {terms}" for terms in ("1", "epidemic(lags=6)", "epidemic(lags=18)")]
    trials = {own: ranked_scores(own, rows[rows["part"].isin(parts[::16])], 39)[0] for own in formulas}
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
    """Of the next six months: ours, from 200 even quantiles of each forecast, and that of the earlier months."""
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
    given = parser.parse_args()
    for name in scripts.select(parser, given, {name: str(task.__doc__) for name, task in TASKS.items()}):
        with warnings.catch_warnings(action="ignore"):
            blocks = TASKS[name](given.quick)
        report.publish(
            "forecast_scores.md", "studies.forecast_scores", blocks, quick=given.quick, options=name, section=name
        )


if __name__ == "__main__":
    main()
