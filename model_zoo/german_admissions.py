"""Nowcasts of COVID-19 admissions in Germany, for the task of the German nowcast hub (Wolffram and others 2023).

The target is the sum of seven days, as it will be reported 40 days after the last of them. The model is the default.
Data: Robert Koch Institute.
"""

import pandas as pd

import bayes_panels as bp

LEVELS = [0.025, 0.1, 0.25, 0.5, 0.75, 0.9, 0.975]
WINDOW = 7
MAX_DELAY = 43  # The seven days of a target have longest delays of 40 to 46.
NATION = "all"
MOST_DISCREPANCY = 0.01  # The other strata make up the nation if their cases differ from its own by less.


def nowcast(seen: pd.DataFrame, origin: pd.Timestamp, seed: int = 1) -> pd.DataFrame:
    """`seen` has the columns stratum, date, reported and cases. The result has stratum, date and the quantiles."""
    seen = seen[seen["reported"] <= origin]
    is_nation = seen["stratum"] == NATION
    national, parts = (seen.loc[rows, "cases"].sum() for rows in (is_nation, ~is_nation))
    is_sum = abs(national - parts) < MOST_DISCREPANCY * national
    # A model of the nation beside its parts would count every case twice.
    now = bp.nowcast(
        seen[~is_nation] if is_sum else seen,
        time="date",
        reported="reported",
        count="cases",
        unit="stratum",
        as_of=origin,
        max_delay=MAX_DELAY,
        seed=seed,
        progress=False,
    )
    tables = [now.total("stratum", window=WINDOW).quantiles(LEVELS)]
    if is_sum:
        tables.append(now.total(window=WINDOW).quantiles(LEVELS).assign(stratum=NATION))
    return pd.concat(tables, ignore_index=True)
