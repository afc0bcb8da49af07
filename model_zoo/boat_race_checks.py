"""The Boat Race's model implies probabilities for runs of wins and for the next race, and a lorelogram.

Published: Klingenberg (2008), Tables 2 and 3 and Figures 2 to 4. We compute the tables at the paper's estimates, and
the figures at ours.

- Four of Table 3's 30 cells differ from the probit approximation by 0.01 to 0.022.
- The paper's "Monte Carlo" column estimates what `exact` computes.
"""

import sys
from itertools import product
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import bayes_panels as bp
from model_zoo import boat_race
from model_zoo.comparison import Tables, show

PAPER = {label: estimate for label, (estimate, _) in boat_race.ESTIMATES.items()}
MEDIAN_WEIGHT = -0.9
TABLE_2 = {  # observed, and predicted by the probit rule and by Monte Carlo
    "W": (79, 78.9, 78.8),
    "L": (73, 73.0, 73.1),
    "WW": (48, 47.8, 47.2),
    "WL": (25, 25.3, 26.0),
    "LW": (25, 25.3, 26.0),
    "LL": (43, 42.4, 42.0),
    "WWW": (34, 31.8, 30.9),
    "WWL": (13, 13.8, 14.0),
    "WLW": (12, 10.8, 11.2),
    "WLL": (11, 13.2, 13.5),
    "LWW": (11, 13.8, 14.0),
    "LWL": (10, 10.2, 10.5),
    "LLW": (11, 13.2, 13.5),
    "LLL": (32, 27.0, 26.4),
}
TABLE_3 = {  # by weight difference, given the last 0 to 5 races
    -10: (0.33, 0.41, 0.34, 0.32, 0.34, 0.32),
    -5: (0.43, 0.52, 0.43, 0.42, 0.44, 0.43),
    0: (0.54, 0.62, 0.54, 0.54, 0.56, 0.54),
    5: (0.64, 0.72, 0.65, 0.65, 0.66, 0.65),
    10: (0.73, 0.80, 0.75, 0.74, 0.76, 0.75),
}


def races(results: str, weights: object = MEDIAN_WEIGHT) -> pd.DataFrame:
    wins = [int(letter == "W") for letter in results]
    return pd.DataFrame({"year": 2000 + np.arange(len(wins)), "weight_diff_lb": weights, "cambridge_win": wins})


def sequences(model: bp.Model) -> pd.DataFrame:
    """Count each sequence of wins and losses, and predict its count, as in Table 2."""
    columns = ["published_observed", "published_probit", "published_monte_carlo"]
    table = pd.DataFrame.from_dict(TABLE_2, orient="index", columns=columns)
    record = bp.datasets.load("boat_race_weights").dropna().set_index("year")["cambridge_win"].map({1: "W", 0: "L"})
    by_year = "".join(record.reindex(range(record.index.min(), record.index.max() + 1), fill_value="-"))
    table["observed"] = [sum(by_year.startswith(run, year) for year in range(len(by_year))) for run in table.index]
    opportunities = table["observed"].groupby(table.index.str.len()).transform("sum")
    for method in ("probit", "exact"):
        table[method] = opportunities * [model.marginal(PAPER, method).probability(races(run)) for run in table.index]
    return table


def forecasts(model: bp.Model) -> pd.DataFrame:
    """Forecast the next race from the last 0 to 5 races, as in Table 3."""
    future = pd.DataFrame({"year": 2008, "weight_diff_lb": list(TABLE_3)})
    index = pd.MultiIndex.from_product([TABLE_3, range(6)], names=["weight_diff_lb", "last"])
    table = pd.DataFrame({"published": np.ravel(list(TABLE_3.values()))}, index)
    for method in ("probit", "exact"):
        marginal = model.marginal(PAPER, method)
        table[method] = np.column_stack([marginal.forecast(future, last) for last in range(6)]).ravel()
    return table


def figures(mle: bp.MLEFit) -> dict[str, Figure]:
    data, marginal = bp.datasets.load("boat_race_weights"), mle.marginal()
    every_year = np.arange(data["year"].min(), data.dropna()["year"].max() + 1)
    series, grid = plt.subplots(3, sharex=True, sharey=True, figsize=(8, 5), layout="constrained")
    parts = {"Cambridge won": data["cambridge_win"], "Conditional": mle.fitted(), "Marginal": marginal.mean()}
    for axes, (title, values) in zip(grid, parts.items(), strict=True):
        axes.plot(values.set_axis(data["year"]).reindex(every_year), "." if axes is grid[0] else ".-")
        axes.set(ylabel=title)
    grid[-1].set(xlabel="year")

    lorelogram = mle.plot("lorelogram")
    lorelogram.axes[0].plot(marginal.lorelogram(races("W")), "k--", linewidth=1)
    lorelogram.axes[0].set(title="Lorelogram; dashed: the model's, at the median weight difference")

    pairs, grid = plt.subplots(2, 2, sharex=True, sharey=True, figsize=(7, 6), layout="constrained")
    weights = np.linspace(-10, 10, 7)
    for axes, results in zip(grid.ravel(), map("".join, product("WL", repeat=2)), strict=True):
        probabilities = [[marginal.probability(races(results, [a, b])) for a in weights] for b in weights]
        axes.clabel(axes.contour(weights, weights, probabilities, colors="C0"), fontsize=8)
        axes.set(title=f"P({results})")
    pairs.supxlabel("weight difference in the first race (lb)")
    pairs.supylabel("in the second")
    return {"figure_2": series, "figure_3": lorelogram, "figure_4": pairs}


def main() -> Tables:
    model = boat_race.model()
    exact, mcem = (model.fit_mle(method).summary()[["estimate", "se"]] for method in ("exact", "mcem"))
    both = pd.concat([exact.add_prefix("exact_"), mcem.add_prefix("mcem_")], axis=1)
    tables = {"Monte Carlo EM": both.assign(published=PAPER), "Table 2": sequences(model), "Table 3": forecasts(model)}
    return show(__doc__, tables)


if __name__ == "__main__":  # with a folder's name, it saves the figures there
    main()
    for folder in sys.argv[1:]:
        for name, figure in figures(boat_race.model().fit_mle()).items():
            figure.savefig(Path(folder) / f"boat_race_{name}.png", dpi=80)
