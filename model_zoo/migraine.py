"""Daily headache diaries of 133 patients: a level for each patient, and feedback from the day before.

The diaries are ragged and have gaps. All patients share one AR coefficient, or draw theirs from a common distribution.
Data: Kostecki-Dillon, Monette and Wong (1999). They hold day 17 of patient 90 twice, which glarma() refuses, so the
copy is removed here. There are no published figures for this model.
"""

import pandas as pd

import bayes_panels as bp
from model_zoo.comparison import SEED, Tables, show


def diaries() -> pd.DataFrame:
    data = bp.datasets.load("migraine").drop_duplicates()
    return data.assign(after=(data["time"] > 0).astype(int))


def model(pooled: bool = False) -> bp.Model:
    formula = f"headache ~ after + (1 | id) + glarma(ar=1, pooled={pooled})"
    return bp.Model(formula, diaries(), family="bernoulli", time="time", unit="id")


def main() -> Tables:
    data = bp.datasets.load("migraine")
    shared, pooled = (model(pool).fit(seed=SEED, progress=False) for pool in (False, True))
    persistence = pooled.effects("glarma").set_index("id").sort_values("mean")
    tables = {
        "removed as a duplicate": data.loc[data.duplicated(), ["id", "time", "headache"]],
        "one AR coefficient": bp.cross_check(shared, shared.model.fit_mle()),
        "pooled AR coefficients": pooled.summary(),
        "the least and the most persistent patients": pd.concat([persistence.head(3), persistence.tail(3)]),
    }
    return show(__doc__, tables)


if __name__ == "__main__":
    main()
