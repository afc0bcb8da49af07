"""Monthly sales of car parts, of which three in four are zero: which family forecasts them best?

Every tenth part with a complete record is taken. Each has its own level, and its sales follow those of its last months.
The last six months are forecast one at a time, each from the months before it.
Data: Hyndman, Koehler, Ord and Snyder (2008). There are no published figures for these models.
"""

import pandas as pd

import bayes_panels as bp
from model_zoo.comparison import SEED, Tables, show

FIRST_SCORED = "2001-10-01"
TERMS = "recent + (1 | part)"
MODELS = {
    "poisson": "",
    "negative_binomial": "",
    "negative_binomial_1": "",
    "zero_inflated_poisson": "; zero ~ recent",
    "zero_inflated_negative_binomial": "; zero ~ recent",
    "hurdle_poisson": f"; zero ~ {TERMS}",
    "hurdle_negative_binomial": f"; zero ~ {TERMS}",
}


def sales(every: int = 10) -> pd.DataFrame:
    """`recent` is the root of the mean of the six months before. It is known a month ahead, as the scores need."""
    rows = bp.datasets.load("car_parts")
    complete = rows.groupby("part")["sold"].count().loc[lambda months: months == months.max()]
    rows = rows[rows["part"].isin(complete.index[::every])]
    recent = rows.groupby("part")["sold"].transform(lambda sold: sold.shift().rolling(6).mean() ** 0.5)
    return rows.assign(recent=recent).dropna()


def main(every: int = 10) -> Tables:
    rows = sales(every)
    fits = {
        family: bp.Model(f"sold ~ {TERMS}{zeros}", rows, family=family, time="month", unit="part").fit_mle("laplace")
        for family, zeros in MODELS.items()
    }
    scores = bp.compare(fits, start=FIRST_SCORED, seed=SEED, progress=False)
    tables = {
        "held-out scores": scores,
        "zeros": pd.concat({family: fit.check("zeros") for family, fit in fits.items()}).droplevel(1),
        f"the best: {scores.index[0]}": fits[scores.index[0]].summary(),
    }
    return show(__doc__, tables)


if __name__ == "__main__":
    main()
