"""Score the model zoo's forecasts of US influenza admissions, on the data as they stood in each week."""

import time

import numpy as np
import pandas as pd

import bayes_panels as bp
from bayes_panels.checks.ranking import standard_error
from bayes_panels.checks.scores import weighted_interval_score
from model_zoo import us_influenza
from validation.helpers import measure, report

SEASONS = {"2023/24": "2023/24, for choosing", "2024/25": "2024/25, held out"}
# These were computed from the teams' submitted quantiles.
PEERS = {"INFLAenza": (0.774, 0.763), "The hub's ensemble": (0.732, 0.669), "The best of 15 teams": (0.613, 0.620)}
OURS, NATION = "ensemble", "national total"


def as_it_stood(reference_date: pd.Timestamp) -> pd.DataFrame:
    versions = bp.datasets.load("us_flu_admissions").sort_values("as_of", kind="stable")
    seen = versions[versions["as_of"] <= reference_date].drop_duplicates(["location", "date"], keep="last").dropna()
    return seen.drop(columns="as_of").merge(bp.datasets.load("us_states")[["location", "population"]])


def scored(forecast: bp.Forecast, due: pd.DataFrame) -> pd.DataFrame:
    table = forecast.quantiles()
    keys = [name for name in ("location", "date") if name in table]
    quantiles = due[keys].merge(table, how="left", on=keys).drop(columns=keys)
    y = due["admissions"].to_numpy(float)
    return due.assign(
        wis=weighted_interval_score(quantiles.to_numpy(float).T, y),
        in50=(quantiles[0.25].to_numpy() <= y) & (y <= quantiles[0.75].to_numpy()),
        in95=(quantiles[0.025].to_numpy() <= y) & (y <= quantiles[0.975].to_numpy()),
    )


def score_week(reference_date: pd.Timestamp, due: pd.DataFrame) -> pd.DataFrame:
    """Return a row for each forecaster and target. The national total is scored where every place has a target."""
    measure.progress(f"{reference_date:%Y-%m-%d}")
    seen, start = as_it_stood(reference_date), time.process_time()
    pooled = us_influenza.distribution(seen, reference_date)
    seconds = time.process_time() - start
    parts = [scored(forecast, due).assign(by=name) for name, forecast in {OURS: pooled, **pooled.members}.items()]
    sums = due.groupby(["season", "reference_date", "horizon", "date"])["admissions"]
    nation = sums.sum(min_count=seen["location"].nunique()).dropna().reset_index()
    parts.append(scored(pooled.total("date"), nation).assign(by=NATION))
    return pd.concat(parts).assign(seconds=seconds, converged=pooled.converged)


def relative_score(scores: pd.DataFrame) -> str:
    """Give the ratio of the mean scores, with its standard error by the delta method."""
    baseline = scores["baseline_wis"].mean()
    ratio = scores["wis"].mean() / baseline
    linearised = ((scores["wis"] - ratio * scores["baseline_wis"]) / baseline).to_numpy()
    weeks = np.unique(scores["reference_date"], return_inverse=True)[1]
    return f"{ratio:.3f} ({standard_error(linearised, weeks, len(us_influenza.HORIZONS)):.3f})"


def coverage(scores: pd.DataFrame) -> str:
    return f"{scores['in50'].mean():.0%}, {scores['in95'].mean():.0%}"


def main() -> None:
    quick = report.parser(__doc__).parse_args().quick
    targets = bp.datasets.load("us_flu_targets")
    weeks = list(targets.groupby("reference_date"))
    scores = pd.concat([score_week(date, due) for date, due in (weeks[:2] if quick else weeks)])
    seasons = [season for season in SEASONS if season in set(scores["season"])]

    def row(label: str, chosen: pd.DataFrame, figure) -> list[str]:
        return [label, *(figure(chosen[chosen["season"] == season]) for season in seasons)]

    ours = scores[scores["by"] == OURS]
    header = ["", *(SEASONS[season] for season in seasons)]
    summary = [
        row("Ours", ours, relative_score),
        *([name, *(f"{ratio:.3f}" for ratio in ratios[: len(seasons)])] for name, ratios in PEERS.items()),
        row("Our 50% and 95% intervals held", ours, coverage),
    ]
    details = [
        *(row(f"Horizon {horizon}", rows, relative_score) for horizon, rows in ours.groupby("horizon")),
        *(
            row(f"The member `{name}`", rows, relative_score)
            for name, rows in scores[~scores["by"].isin([OURS, NATION])].groupby("by")
        ),
        row("The national total's 50% and 95% intervals held", scores[scores["by"] == NATION], coverage),
        row("Targets", ours, lambda rows: f"{len(rows):,}"),
        row("Mean WIS", ours, lambda rows: f"{rows['wis'].mean():.1f}"),
    ]
    by_week = ours.groupby("reference_date")[["wis", "baseline_wis", "in95", "seconds", "converged"]].mean()
    weekly = [
        [f"{week.Index:%Y-%m-%d}", f"{week.wis:.1f}", f"{week.baseline_wis:.1f}", f"{week.in95:.0%}"]
        for week in by_week.itertuples()
    ]
    cost = f"""A week's forecast took at most {by_week["seconds"].max():.0f} processor seconds. Weeks with a fit that
        did not converge: {(by_week["converged"] < 1).sum()}."""
    report.publish(
        "forecast_scores.md",
        "studies.us_influenza",
        [report.table(header, summary), report.prose(cost)],
        details=[report.table(header, details), report.table(["Week", "WIS", "Baseline's", "In the 95%"], weekly)],
        quick=quick,
    )


if __name__ == "__main__":
    main()
