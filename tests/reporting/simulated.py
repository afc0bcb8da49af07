"""Simulated reports."""

import numpy as np
import pandas as pd

START = pd.Timestamp("2024-01-01")


def line_list(days=90, cases_a_day=20, seed=1, mean_delay=4):
    """Return a row for each case that was reported within the days. `final` lists the later ones too."""
    return final(days, cases_a_day, seed, mean_delay).loc[lambda rows: rows["received"] < day(days)]


def final(days=90, cases_a_day=20, seed=1, mean_delay=4):
    rng = np.random.default_rng(seed)
    onsets = np.repeat(np.arange(days), rng.poisson(cases_a_day * np.exp(0.5 * np.sin(np.arange(days) / 15))))
    delays = rng.negative_binomial(3, 3 / (3 + mean_delay), len(onsets))
    region = rng.choice(["north", "south"], len(onsets), p=[0.7, 0.3])
    return pd.DataFrame({"onset": day(onsets), "received": day(onsets + delays), "region": region})


def day(number):
    return START + pd.to_timedelta(number, "D")
