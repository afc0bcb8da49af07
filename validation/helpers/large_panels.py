"""Each function gives a large real or simulated panel, as the arguments of `Model`."""

import os
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import signal

import bayes_panels as bp

Arguments = dict[str, Any]
ON_A_MAP = "y ~ x + spatial(area, 'W')"


def _read(name: str, **options: Any) -> pd.DataFrame:
    """Read a table of the data folder that `bp.datasets` does not list."""
    return pd.read_csv(Path(os.environ["BAYES_PANELS_DATA"]) / name, **options)


def _counts(formula: str, rows: pd.DataFrame, **others: Any) -> Arguments:
    return {"formula": formula, "data": rows, "family": "poisson", **others}


def _paths(rng: np.random.Generator, shape: tuple[int, ...], sd: float, rho: float) -> np.ndarray:
    """Draw stationary autoregressions along the last axis."""
    noise = rng.normal(0, sd, shape)
    noise[..., 1:] *= np.sqrt(1 - rho**2)
    return signal.lfilter([1], [1, -rho], noise)


def _table(rng: np.random.Generator, eta: np.ndarray, unit: str = "unit") -> pd.DataFrame:
    """Draw Poisson counts for eta[unit, time], with the effect of a covariate added."""
    units, times = np.indices(eta.shape).reshape(2, -1)
    x = rng.normal(size=eta.size)
    return pd.DataFrame({unit: units, "t": times, "x": x, "y": rng.poisson(np.exp(eta.ravel() + 0.2 * x))})


def road_crashes() -> Arguments:
    rows = bp.datasets.load("australia_road_crashes")
    return _counts("count ~ (1 | state) + trend() + ar1(per=state)", rows, time="month", unit="state")


def glasgow() -> Arguments:
    formula = "observed ~ offset(log(expected)) + pm10 + jsa + price + spatial(IZ, 'W') + trend() + ar1(per=IZ)"
    borders = _read("glasgow_borders.csv")
    return _counts(formula, _read("glasgow_respiratory.csv"), time="year", unit="IZ", arrays={"W": borders})


def us_influenza(weeks: int = 80) -> Arguments:
    versions = _read("us_flu_admissions.csv.gz", dtype={"location": str}, parse_dates=["date"])
    rows = versions.drop_duplicates(["location", "date"], keep="last")
    rows = rows[rows["date"].isin(np.unique(rows["date"])[-weeks:])]
    formula = "admissions ~ (1 | location) + ar(2, name='all') + ar1(per=location)"
    return _counts(formula, rows, time="date", unit="location")


def german_influenza() -> Arguments:
    formula = "cases ~ offset(log(population_share)) + harmonics(t, 52, 1) + spatial(district, 'W') + ar1(per=district)"
    rows, borders = map(bp.datasets.load, ("german_influenza", "german_influenza_borders"))
    return _counts(formula, rows, time="t", unit="district", arrays={"W": borders})


def shared_and_own(units: int, times: int, terms: str = "ar1(per=unit) + ar1(name='all')") -> Arguments:
    rng = np.random.default_rng(1)
    eta = 1.5 + _paths(rng, (units, times), 0.4, 0.7) + _paths(rng, (times,), 0.4, 0.9)
    return _counts(f"y ~ x + {terms}", _table(rng, eta), time="t", unit="unit")


def large_counts(years: int = 23) -> Arguments:
    """Draw yearly counts in the thousands for 51 units."""
    rng = np.random.default_rng(1)
    eta = rng.normal(8, 1, (51, 1)) + rng.normal(0, 0.05, years).cumsum() + _paths(rng, (51, years), 0.1, 0.8)
    return _counts("y ~ x + (1 | unit) + trend() + ar1(per=unit)", _table(rng, eta), time="t", unit="unit")


def long_series(times: int) -> Arguments:
    rng = np.random.default_rng(1)
    return _counts("y ~ x + ar1()", _table(rng, 1 + _paths(rng, (1, times), 0.5, 0.9)), time="t")


def weekly_season(weeks: int) -> Arguments:
    rng = np.random.default_rng(1)
    t = np.arange(weeks)
    size = 0.5 + 0.1 * np.sin(t / 90)
    eta = 3 + rng.normal(0, 0.03, weeks).cumsum() * np.sqrt(520 / weeks) + size * np.sin(2 * np.pi * t / 52)
    return _counts("y ~ trend() + seasonal(52)", pd.DataFrame({"t": t, "y": rng.poisson(np.exp(eta))}), time="t")


def lattice(areas: int, times: int, formula: str = ON_A_MAP, seed: int = 1) -> Arguments:
    """Draw counts on one connected grid, with a smooth surface and an effect for each area.

    Each area has a path too if the formula has one.
    """
    rng = np.random.default_rng(seed)
    width = round(areas**0.5)
    area = np.arange(areas)
    across, down = area[(area % width < width - 1) & (area + 1 < areas)], area[area + width < areas]
    borders = pd.DataFrame({"a": np.append(across, down), "b": np.append(across + 1, down + width)})
    surface = _paths(rng, (width, -(-areas // width)), 0.4, 0.9).T
    surface = signal.lfilter([np.sqrt(1 - 0.9**2)], [1, -0.9], surface).ravel()[:areas]
    eta = (1.5 + surface + rng.normal(0, 0.2, areas))[:, None] + np.zeros(times)
    eta += _paths(rng, eta.shape, 0.3, 0.7) if "ar1" in formula else 0
    return _counts(formula, _table(rng, eta, "area"), time="t", unit="area", arrays={"W": borders})


def crossed_binary(rows: int = 73_000, levels: tuple[int, int] = (3000, 1100)) -> Arguments:
    rng = np.random.default_rng(1)
    pupil, item = (rng.integers(count, size=rows) for count in levels)
    x = rng.normal(size=rows)
    eta = 0.3 * x + rng.normal(0, 0.5, levels[0])[pupil] + rng.normal(0, 0.8, levels[1])[item]
    table = pd.DataFrame({"pupil": pupil, "item": item, "x": x, "y": (eta + rng.logistic(size=rows) > 0).astype(int)})
    return {"formula": "y ~ x + (1 | pupil) + (1 | item)", "data": table, "family": "bernoulli"}
