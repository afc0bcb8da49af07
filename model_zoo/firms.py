"""Biller's Models 1 and 2 of firms' production plans, on a panel SIMULATED from his Table 1.

The IFO survey is not public. Table 1 has only Model 2's fixed effects, and the paper gives no estimate of H or Q, so
the variances and the outlook's effects below are our choice. Its categories run +, =, -; ours run -, =, +, so the
effects keep their sign and the thresholds are -a_2 and -a_1.
"""

import warnings

import numpy as np
import pandas as pd

import bayes_panels as bp
from model_zoo.comparison import Tables, show

ANSWERS = ["-", "=", "+"]
THRESHOLD_TERMS = "cs(trend() + seasonal(12) + (1 | firm))"
MODEL_1 = f"plan ~ dynamic(outlook + orders + lag(plan)) + {THRESHOLD_TERMS}"
MODEL_2 = f"plan ~ orders + lag(plan) + dynamic(outlook) + {THRESHOLD_TERMS}"
FULL_Q = MODEL_2.replace("outlook)", "outlook, correlated=True)").replace("trend()", "trend(correlated=True)")
TABLE_1 = {
    "threshold[1]": 0.0810,
    "threshold[2]": 6.1541,
    "beta[orders[T.=]]": 0.7583,
    "beta[orders[T.+]]": 1.0905,
    "beta[lag(plan)[T.=]]": 1.4274,
    "beta[lag(plan)[T.+]]": 2.9527,
}
CHOSEN = {
    "beta[outlook[T.=]]": 1.5,
    "beta[outlook[T.+]]": 3.5,
    "dynamic_sigma": 0.08,
    "trend_sigma": 0.05,
    "seasonal_sigma": 0.015,
    "firm_sd": 0.7,
    "firm_cor": -0.6,
}


def model_of(panel: pd.DataFrame, formula: str = MODEL_2) -> bp.Model:
    levels = dict.fromkeys(["plan", "outlook", "orders"], ANSWERS)
    with warnings.catch_warnings(action="ignore", category=bp.ModelWarning):  # month 0 serves only as the first lag
        return bp.Model(formula, panel, family="cumulative", time="month", unit="firm", levels=levels)


def simulated_panel(seed: int = 1, firms: int = 55, months: int = 132) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    template = pd.DataFrame(
        {"firm": np.repeat(np.arange(1, firms + 1), months + 1), "month": np.tile(np.arange(months + 1), firms)}
    )
    for question in ("plan", "outlook", "orders"):
        template[question] = rng.choice(ANSWERS, len(template), p=[0.2, 0.65, 0.15])
    return model_of(template).simulate(TABLE_1 | CHOSEN, seed=seed)


def model(formula: str = MODEL_2) -> bp.Model:
    return model_of(simulated_panel(), formula)


def main() -> Tables:
    """Fit Model 2 by Biller's estimator. `python -m validation.studies.firms_recovery` adds the posteriors."""
    estimates = model().fit_mle("em").summary()[["estimate", "se"]]
    known = TABLE_1 | CHOSEN
    truth = [known.get(label, known.get(label.partition("[")[0])) for label in estimates.index]
    full = model(FULL_Q).fit_mle("em").summary()[["estimate"]].filter(regex="^(trend|dynamic)_", axis=0)
    tables = {
        "simulated firms, Model 2": estimates.assign(truth=truth),
        "with a full Q, whose true correlations are 0": full,
    }
    return show(__doc__, tables)


if __name__ == "__main__":
    main()
