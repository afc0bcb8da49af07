"""Score the default nowcast on German hospital admissions and on dengue in Puerto Rico.

The default model was chosen on the German origins up to 12 October 2021, and on dengue before 2000.
"""

import time
import warnings
from argparse import Namespace
from collections.abc import Callable

import numpy as np
import pandas as pd

import bayes_panels as bp
from bayes_panels.checks.ranking import standard_error
from bayes_panels.checks.scores import score_paths
from bayes_panels.many.tasks import run_tasks
from model_zoo import german_admissions
from validation.helpers import report

DAY, WEEK = pd.Timedelta(days=1), pd.Timedelta(weeks=1)
GERMAN_ORIGINS, GERMAN_TARGETS, GERMAN_DELAY = pd.date_range("2021-11-22", "2022-04-29"), 29, 40
PUBLISHED = {"Nation": ("124.7", "85.9"), "Age groups": ("23.3", "16.5")}  # the best single model, and the ensemble
DENGUE_ORIGINS = pd.date_range("2000-01-03", "2010-06-28", freq="35D")
LATEST, AHEAD, LADDER_WEEKS = 3, 4, 52
load = bp.datasets.load


def german_origin(origin: str, seed: int) -> dict:
    reports, date = load("german_admissions"), pd.Timestamp(origin)
    began = time.process_time()
    table = german_admissions.nowcast(reports[reports["reported"] <= date], date)
    seconds = time.process_time() - began
    table = table[table["date"] > date - GERMAN_TARGETS * DAY].astype({"date": str})
    quantiles = table[german_admissions.LEVELS].to_numpy().tolist()
    return {"stratum": table["stratum"].tolist(), "date": table["date"].tolist(), "q": quantiles, "seconds": seconds}


def german_truth() -> pd.Series:
    reports, sums = load("german_admissions"), []
    for later in range(german_admissions.WINDOW):
        last_day = reports["date"] + later * DAY
        is_in = reports["reported"] <= last_day + GERMAN_DELAY * DAY
        sums.append(reports["cases"][is_in].groupby([reports["stratum"], last_day.astype(str)]).sum())
    return pd.concat(sums).groupby(level=[0, 1]).sum()


def run(job: Callable, origins: pd.DatetimeIndex, given: Namespace, name: str) -> dict[str, dict]:
    jobs = {origin: origin for origin in origins[: 2 if given.quick else None].astype(str)}
    folder = given.folder and f"{given.folder}/{name}"
    records = {
        record.label: record for record in run_tasks(job, jobs, folder=folder, workers=given.workers, progress=False)
    }
    for record in (record for record in records.values() if record.error):
        raise SystemExit(f"The origin {record.label} failed: {record.error}")
    return {origin: records[origin].value or {} for origin in jobs}


def german(given: Namespace) -> list[str]:
    results = run(german_origin, GERMAN_ORIGINS[:: given.every], given, "german")
    table = pd.concat([pd.DataFrame(result).assign(origin=at) for at, result in enumerate(results.values())])
    y = german_truth().reindex(pd.MultiIndex.from_frame(table[["stratum", "date"]]), fill_value=0).to_numpy()[:, None]
    quantiles, levels = np.array(table["q"].tolist()), np.array(german_admissions.LEVELS)
    table["wis"] = 2 * np.maximum(levels * (y - quantiles), (levels - 1) * (y - quantiles)).mean(axis=1)
    for name, (lower, upper) in {"50%": (2, 4), "95%": (0, 6)}.items():
        table[name] = (quantiles[:, lower] <= y[:, 0]) & (y[:, 0] <= quantiles[:, upper])
    lines = []
    for name, is_nation in (("Nation", True), ("Age groups", False)):
        rows = table[(table["stratum"] == german_admissions.NATION) == is_nation]
        error = standard_error(rows["wis"].to_numpy(), rows["origin"].to_numpy(), 14 // given.every + 1)
        coverage = [f"{rows[share].mean():.0%}" for share in ("50%", "95%")]
        lines.append([name, f"{rows['wis'].mean():.1f} ({error:.1f})", *PUBLISHED[name], *coverage])
    header = ["Strata", "Ours", "The hub's best model", "Its ensemble", "In our 50% interval", "In our 95%"]
    seconds = np.median([result["seconds"] for result in results.values()])
    which = "all" if given.every == 1 else f"one in {given.every} of the"
    note = f"Ours are of {which} {len(GERMAN_ORIGINS)} days. One day's nowcast takes {seconds:.0f} processor seconds."
    return [report.table(header, lines), report.prose(note)]


def chain_ladder(reports: pd.DataFrame, weeks: pd.DatetimeIndex, max_delay: int) -> np.ndarray:
    """Return each week's count so far, times the growth that earlier weeks showed over the delays that it lacks."""
    delays = (reports["report_week"] - reports["onset_week"]) // WEEK
    cells = reports["cases"].groupby([reports["onset_week"], delays]).sum().unstack()
    totals = cells.reindex(index=weeks, columns=range(max_delay + 1)).fillna(0).to_numpy().cumsum(axis=1)
    growth = [totals[:-d, d].sum() / max(totals[:-d, d - 1].sum(), 1) for d in range(1, max_delay + 1)]
    return np.array([counts[-1] * np.prod(growth[age:]) for age, counts in enumerate(totals[::-1])])[::-1]


def dengue_origin(origin: str, seed: int) -> dict:
    reports, date, rng = load("dengue_pr_reports"), pd.Timestamp(origin), np.random.default_rng(seed)
    now = bp.nowcast(
        reports, time="onset_week", reported="report_week", count="cases", as_of=date, seed=seed, progress=False
    )
    in_time = reports[reports["report_week"] <= reports["onset_week"] + now.max_delay * WEEK]
    weeks = pd.date_range(date - (LATEST - 1) * WEEK, periods=LATEST + AHEAD, freq=WEEK)
    final = in_time.groupby("onset_week")["cases"].sum().reindex(weeks, fill_value=0).to_numpy()

    def scored(forecast: bp.Forecast, y: np.ndarray) -> dict[str, float]:
        paths = forecast.draws.to_numpy()[0, :, -len(y) :].astype(float)
        scores = score_paths(paths, paths, y, 0.9, rng).figures
        return {name: float(scores[name].mean()) for name in ("wis", "covered")}

    def from_counts(dropped: int) -> bp.Forecast:
        counts = now.summary()[["onset_week", "reported"]]
        model = bp.Model(
            "reported ~ trend()", counts[: len(counts) - dropped], family="negative_binomial", time="onset_week"
        )
        with warnings.catch_warnings(action="ignore"):
            return model.fit_mle().forecast(horizon=dropped + AHEAD, seed=seed, uncertainty=True, draws=1000)

    history = pd.date_range(end=date, periods=LADDER_WEEKS, freq=WEEK)
    ladder = chain_ladder(in_time[in_time["report_week"] <= date], history, now.max_delay)[-LATEST:]
    forecasts = {"nowcast": now.forecast(AHEAD), **{f"dropping {count}": from_counts(count) for count in range(4)}}
    return {
        "latest": scored(now, final[:LATEST]) | {"ladder": float(np.abs(ladder - final[:LATEST]).mean())},
        **{name: scored(forecast, final[LATEST:]) for name, forecast in forecasts.items()},
    }


def dengue(given: Namespace) -> list[str]:
    results = list(run(dengue_origin, DENGUE_ORIGINS, given, "dengue").values())
    tables = {name: pd.DataFrame([result[name] for result in results]) for name in results[0]}
    latest = tables.pop("latest")

    def with_error(values: pd.Series) -> str:
        return f"{values.mean():.1f} ({standard_error(values.to_numpy(), np.arange(len(values)), 1):.1f})"

    titles = {"nowcast": "The nowcast", "dropping 0": "The raw counts"}
    titles |= {f"dropping {count}": f"The counts less the last {count}" for count in range(1, 4)}
    lines = [
        [
            titles[name],
            with_error(table["wis"]),
            "" if name == "nowcast" else with_error(table["wis"] - tables["nowcast"]["wis"]),
            f"{table['covered'].mean():.0%}",
        ]
        for name, table in tables.items()
    ]
    summary = f"""On {len(results)} dates from 2000 to 2010, the last {LATEST} weeks score {with_error(latest["wis"])}.
        That is {latest["wis"].mean() / latest["ladder"].mean():.2f} of a chain ladder's absolute error, and the 90%
        intervals hold {latest["covered"].mean():.0%}. These are forecasts of the next {AHEAD} weeks, each by a random
        walk."""
    return [report.prose(summary), report.table(["From", "Score", "Loss to the nowcast", "In the 90% interval"], lines)]


def main() -> None:
    tasks = {"german": german, "dengue": dengue}
    parser = report.parser(__doc__)
    parser.add_argument("--task", choices=list(tasks), help="only this one")
    parser.add_argument("--every", type=int, default=1, metavar="N", help="score one German origin in so many")
    parser.add_argument("--folder", metavar="DIR", help="keep the results here, and resume from them")
    parser.add_argument("--workers", type=int, metavar="N", help="local processes (default: one a core)")
    given = parser.parse_args()
    for name in [given.task] if given.task else tasks:
        options = f"--task {name}" + f" --every {given.every}" * (name == "german" and given.every > 1)
        blocks = tasks[name](given)
        report.publish(
            "forecast_scores.md", "studies.nowcast_scores", blocks, quick=given.quick, section=name, options=options
        )


if __name__ == "__main__":
    main()
