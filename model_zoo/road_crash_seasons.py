"""Monthly fatal road crashes in Australia's states, with a shared trend and a drifting season.

Data: Bureau of Infrastructure and Transport Research Economics. There are no published figures for this model.
Maximum likelihood finds no drift in the season, and says that `seasonal_sigma` is on its boundary.
"""

import bayes_panels as bp
from model_zoo.comparison import SEED, Tables, show

FORMULA = "count ~ trend() + seasonal(12, harmonics=2) + (1 | state)"


def model() -> bp.Model:
    crashes = bp.datasets.load("australia_road_crashes")
    return bp.Model(FORMULA, crashes, family="negative_binomial", time="month", unit="state")


def main() -> Tables:
    fit = model().fit(seed=SEED, progress=False)
    season = fit.forecast(horizon=12, seed=SEED).effects("seasonal").set_index("month")
    return show(__doc__, {"parameters": bp.cross_check(fit, fit.model.fit_mle()), "the season of 2025": season})


if __name__ == "__main__":
    main()
