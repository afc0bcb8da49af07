"""Weekly influenza admissions in the US states, for the FluSight forecast hub.

    python -m model_zoo.us_influenza admissions.csv 2024-01-06 2024-01-06-team-model.csv

The table has the columns location, date, admissions and population. Thirteen seasons of visits for influenza-like
illness teach the regressions how an epidemic grows and turns, which the few seasons of admissions cannot.
"""

import argparse

import pandas as pd

import bayes_panels as bp

TARGET = "wk inc flu hosp"
NATION = "US"
HORIZONS = range(4)
WEEK = pd.Timedelta(weeks=1)
SEED = 1


def older_series() -> pd.DataFrame:
    """Return the visits under the admissions' column names, with each week dated by its Saturday."""
    visits = bp.datasets.load("us_ili_history").query("total_patients > 0")
    visits = visits.assign(date=visits["week_start"] + pd.Timedelta(days=6))
    return visits.rename(columns={"region": "location", "ilitotal": "admissions", "total_patients": "population"})


def distribution(seen: pd.DataFrame, reference_date: pd.Timestamp | str) -> bp.GrowthForecast:
    """Forecast the week that ends on the reference date and the next three, from the counts before it."""
    reference_date = pd.Timestamp(reference_date)
    seen = seen[seen["date"] < reference_date]
    last = seen.dropna(subset="admissions")["date"].max()
    history = older_series()
    return bp.growth_forecast(
        seen,
        count="admissions",
        time="date",
        unit="location",
        exposure="population",
        horizon=[(reference_date - last) // WEEK + horizon for horizon in HORIZONS],
        history=history[history["date"] <= last],
        holiday="12-25",
        seed=SEED,
    )


def forecast(seen: pd.DataFrame, reference_date: pd.Timestamp | str) -> pd.DataFrame:
    """Return the hub's table of quantiles for every place in `seen`."""
    return distribution(seen, reference_date).to_hub(TARGET, reference_date=reference_date)


def write_hub_file() -> None:
    """Write the places' quantiles, and those of their total."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    for name in ("admissions", "reference_date", "output"):
        parser.add_argument(name)
    options = parser.parse_args()
    seen = pd.read_csv(options.admissions, dtype={"location": str}, parse_dates=["date"])
    places = distribution(seen[seen["location"] != NATION], options.reference_date)
    hub = {"target": TARGET, "reference_date": options.reference_date}
    tables = [places.to_hub(**hub), places.total("date").to_hub(**hub, location=NATION)]
    pd.concat(tables).to_csv(options.output, index=False)


if __name__ == "__main__":
    write_hub_file()
