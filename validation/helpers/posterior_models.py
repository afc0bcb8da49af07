"""These real and simulated models span the families and terms, for comparing one posterior with another."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import bayes_panels as bp
from validation.helpers import large_panels

SEASON = "Trend + CosAnnual + SinAnnual"


def _real(data: str, formula: str, family: str, where: str = "", **options: Any) -> Callable[[], bp.Model]:
    def make() -> bp.Model:
        rows = bp.datasets.load(data)
        graph = {"W": bp.datasets.load(options["borders"])} if "borders" in options else {}
        others = {name: value for name, value in options.items() if name != "borders"}
        return bp.Model(formula, rows.query(where) if where else rows, family=family, arrays=graph, **others)

    return make


def _simulated(
    formula: str, family: str, truth: dict[str, Any], shape: tuple[int, int], **options: Any
) -> Callable[[], bp.Model]:
    """Return a maker of a simulated model. Parameters that `truth` leaves out keep their starting values."""

    def make() -> bp.Model:
        rng = np.random.default_rng(1)
        unit, t = np.indices(shape).reshape(2, -1)
        size = len(t)
        stand_in = rng.gamma(2, 1, size) if family in ("gaussian", "student_t", "gamma") else rng.integers(3, size=size)
        rows = pd.DataFrame({"unit": unit, "t": t, "x": rng.normal(size=size), "n": 12, "w": 1 + unit % 3})
        rows["y"] = stand_in % 2 if family == "bernoulli" else stand_in
        model = partial(bp.Model, formula, family=family, time="t", unit="unit", **options)
        spec = model(rows)._spec
        starts = zip(spec.labels, spec.flatten(spec.starts), strict=True)
        others = {label: value for label, value in starts if label.partition("[")[0] not in truth}
        return model(model(rows).simulate(others | truth, seed=1))

    return make


def _car_parts() -> bp.Model:
    rows = bp.datasets.load("car_parts").dropna()
    rows = rows[rows["part"].isin(rows["part"].unique()[::40])]
    return bp.Model(
        "sold ~ (1 | part) + trend()", rows, family="zero_inflated_negative_binomial", time="month", unit="part"
    )


def _winter_map() -> bp.Model:
    weeks = bp.datasets.load("german_influenza").query("t <= 20")
    winter = weeks.groupby("district", as_index=False).agg(cases=("cases", "sum"), share=("population_share", "first"))
    borders = {"W": bp.datasets.load("german_influenza_borders")}
    return bp.Model("cases ~ offset(log(share)) + spatial(district, 'W')", winter, family="poisson", arrays=borders)


def _ozone() -> bp.Model:
    rows = bp.datasets.load("ozone_marylebone")[:1500]
    return bp.Model("o3 ~ cyclic(hour(timestamp)) + ar1()", rows, family="gaussian", time="timestamp")


_WEEKLY = {"time": "t", "unit": "district"}
_PATIENTS = {"time": "week", "unit": "id"}
_ENDEMIC = "cases ~ offset(log(population_share)) + harmonics(t, 52, 1)"

REAL: dict[str, Callable[[], bp.Model]] = {
    "Boat Race": _real("boat_race", "cambridge_win ~ 1 + ar1()", "bernoulli", time="year"),
    "Polio, latent": _real("polio", f"Cases ~ {SEASON} + ar1()", "poisson", time="date"),
    "Polio, feedback": _real("polio", f"Cases ~ {SEASON} + glarma(ma=[1, 2, 5])", "poisson", time="date"),
    "Polio, trend": _real("polio", "Cases ~ CosAnnual + SinAnnual + trend()", "negative_binomial", time="date"),
    "Asthma": _real(
        "asthma", "Count ~ Sunday + Monday + CosAnnual + H7 + glarma(ma=[7])", "negative_binomial", time="date"
    ),
    "Survey": _real("gss", "not_wrong_at_all | trials(total) ~ race + year + ar1()", "binomial", time="year"),
    "Migraine": _real("migraine", "headache ~ medication + (1 | id)", "bernoulli"),
    "Severity, ordinal": _real("nimh_schizophrenia", "severity ~ week * drug + (week | id)", "cumulative", **_PATIENTS),
    "Severity, Gaussian": _real("nimh_schizophrenia", "severity ~ week * drug + (week | id)", "gaussian", **_PATIENTS),
    "Tokyo's rain": _real("tokyo_rainfall", "rainy | trials(years) ~ s(day, period=366, k=20)", "binomial"),
    "Drivers' deaths": _real("driver_deaths", "Deaths ~ ReducedBAC + trend() + seasonal(12)", "poisson", time="date"),
    "Ozone": _ozone,
    "Political terror": _real(
        "political_terror",
        "terror ~ conflict + lag(terror) + (1 | country) + trend()",
        "cumulative",
        "year > 2000",
        time="year",
        unit="country",
    ),
    "Norovirus": _real(
        "berlin_norovirus",
        f"{_ENDEMIC} + epidemic('W')",
        "negative_binomial",
        "t <= 156",
        borders="berlin_borders",
        **_WEEKLY,
    ),
    "Norovirus, district effects": _real(
        "berlin_norovirus", f"{_ENDEMIC} + (1 | district) + epidemic()", "negative_binomial", "t <= 156", **_WEEKLY
    ),
    "Car parts": _car_parts,
    "Influenza, one winter": _winter_map,
    "Influenza, sparse weeks": _real(
        "german_influenza",
        f"{_ENDEMIC} + spatial(district, 'W') + ar1(per=district)",
        "poisson",
        "t <= 40",
        borders="german_influenza_borders",
        **_WEEKLY,
    ),
    "Glasgow": lambda: bp.Model(**large_panels.glasgow()),
    "Road crashes": lambda: bp.Model(**large_panels.road_crashes()),
}

SIMULATED: dict[str, Callable[[], bp.Model]] = {
    "Shared and own paths": lambda: bp.Model(**large_panels.shared_and_own(8, 60)),
    "A variance of zero": _simulated("y ~ x + (1 | unit) + ar1()", "poisson", {"unit_sd": 0, "ar1_sigma": 0}, (10, 30)),
    "Two paths": _simulated("y ~ trend() + ar1()", "poisson", {"beta": [3], "trend_sigma": 0.05}, (1, 150)),
    "Higher order": _simulated(
        "y ~ x + ar(2)", "negative_binomial_1", {"beta": [2, 0.3], "ar_phi": [1.2, -0.5]}, (1, 200)
    ),
    "A drifting effect": _simulated(
        "y | trials(n) ~ x + dynamic(x) + (1 | unit)", "beta_binomial", {"dynamic_sigma": 0.1}, (10, 40)
    ),
    "Crossed, binary": _simulated("y ~ x + (1 | unit) + (1 | t)", "bernoulli", {"unit_sd": 1.5, "t_sd": 1}, (100, 6)),
    "Crossed, positive": _simulated("y ~ x + (1 | unit) + (1 | t)", "gamma", {}, (12, 15)),
    "Long tails": _simulated("y ~ x + (1 | unit) + ar1()", "student_t", {}, (6, 50)),
    "A hurdle": _simulated("y ~ x + ar1(per=unit); zero ~ x", "hurdle_poisson", {}, (8, 50)),
    "Effects on the zeros": _simulated(
        "y ~ x + (1 | unit); zero ~ (1 | unit)", "zero_inflated_poisson", {"beta[Intercept]": 1.5}, (30, 25)
    ),
    "Categories": _simulated("y ~ x + (1 || unit) + trend()", "categorical", {}, (30, 25)),
    "Panel feedback": _simulated("y ~ x + (1 | unit) + glarma(ar=1)", "poisson", {"glarma_phi": 0.2}, (15, 40)),
    "Weights": _simulated("y | weights(w) ~ x + (1 | unit) + trend()", "gaussian", {}, (9, 30)),
    "The user's priors": _simulated(
        "y ~ x + (1 | unit) + trend()",
        "hurdle_negative_binomial",
        {"beta": [1.5, 0.1]},
        (8, 40),
        priors={"beta[Intercept]": "StudentT(3, 1, 0.2)", "beta[x]": "HalfNormal(1)", "unit_sd": "HalfCauchy(1)"},
    ),
}
