"""The hospital task of the GIFT-Eval benchmark: the weighted quantile loss of `model_zoo.hospital` in 2006."""

import time

import numpy as np
import pandas as pd

import bayes_panels as bp
from model_zoo import hospital
from validation.helpers import report

LEVELS = np.array(hospital.DECILES)
PUBLISHED = {"AutoETS": 0.0532, "Chronos-2": 0.0510, "TimesFM-2.5": 0.0507, "Best of 120 entries": 0.0446}


def losses(deciles: np.ndarray, due: pd.DataFrame) -> pd.Series:
    """Return each series' sum of twice the mean quantile loss."""
    errors = deciles - due[["patients"]].to_numpy()
    return pd.Series(2 * (((errors > 0) - LEVELS) * errors).mean(axis=1)).groupby(due["series"].to_numpy()).sum()


def weighted(loss: pd.Series, totals: pd.Series) -> str:
    """Format the loss for each patient, with the standard error of a ratio over independent series."""
    ratio = loss.sum() / totals.sum()
    return f"{ratio:.4f} ({np.linalg.norm(loss - ratio * totals) / totals.sum():.4f})"


def coverage(forecast: bp.Forecast, due: pd.DataFrame, prob: float) -> float:
    summary = forecast.summary(prob)
    return float(due["patients"].between(summary["lower"], summary["upper"]).mean())


def main() -> None:
    quick = report.parser(__doc__).parse_args().quick
    rows, year = bp.datasets.load("hospital").sort_values(["series", "month"]), 2005 if quick else 2006
    rows = rows[rows["series"] <= 3] if quick else rows
    years = rows["month"].dt.year
    due, before = rows[years == year].reset_index(drop=True), rows[years == year - 1]
    began = time.process_time()
    forecast = hospital.next_year(rows[years < year])
    seconds = time.process_time() - began

    totals = due.groupby("series")["patients"].sum()
    naive = before.groupby("series")["patients"].quantile(LEVELS).unstack().loc[due["series"]].to_numpy()
    ours, *members = (
        losses(own.quantiles(LEVELS)[hospital.DECILES].to_numpy(), due)
        for own in (forecast, *forecast.members.values())
    )
    scores = [weighted(ours, totals), weighted(losses(naive, due), totals), *(f"{x:.4f}" for x in PUBLISHED.values())]
    held = f"""Our 80% and 95% intervals hold {coverage(forecast, due, 0.8):.0%} and {coverage(forecast, due, 0.95):.0%}
    of the counts. The forecast takes {seconds:.0f} processor seconds."""
    by_member = [[name, weighted(loss, totals)] for name, loss in zip(forecast.members, members, strict=True)]
    report.publish(
        "forecast_scores.md",
        "studies.hospital_scores",
        [report.table(["Ours", "Last year's deciles", *PUBLISHED], [scores]), report.prose(held)],
        details=[report.table(["Member", "Loss"], by_member), f"There were {len(forecast.fits)} fits."],
        quick=quick,
    )


if __name__ == "__main__":
    main()
