"""Time the command's whole run for a maximum-likelihood fit, beside importing pandas and scipy.stats."""

import statistics
import subprocess
import sys

from validation.helpers import measure, report
from validation.helpers.report import duration, figure, prose, table

BASELINE = "import pandas, scipy.stats"
RACES = ["-m", "bayes_panels", "fit", "boat_race", "--family", "bernoulli", "--time", "year", "--formula"]
RUNS = {
    f'`python -c "{BASELINE}"`': ["-c", BASELINE],
    "Boat Race, `ar1()`, `--method exact`": [*RACES, "cambridge_win ~ 1 + ar1()", "--method", "exact"],
    "The same with `--horizon 3`": [*RACES, "cambridge_win ~ 1 + ar1()", "--method", "exact", "--horizon", "3"],
    "Boat Race, `glarma(ar=1)`, `--method newton`": [*RACES, "cambridge_win ~ 1 + glarma(ar=1)", "--method", "newton"],
}


def seconds(arguments: list[str]) -> float:
    return measure.timed(lambda: subprocess.run([sys.executable, *arguments], check=True, capture_output=True))[0]


def main() -> None:
    quick = report.parser(__doc__).parse_args().quick
    repeats = 1 if quick else 7
    # They take turns, so a change in the machine's load hits all alike. The first round warms the cache.
    rounds = [[seconds(arguments) for arguments in RUNS.values()] for _ in range(1 + repeats)][1:]
    (baseline_name, *names), (baseline, *times) = RUNS, map(statistics.median, zip(*rounds, strict=True))
    rows = [[baseline_name, duration(baseline), ""]]
    for name, taken in zip(names, times, strict=True):
        rows.append([name, duration(taken), f"{figure(taken / baseline)}x"])
    blocks = [
        prose(
            f"""The command fits the Boat Race by maximum likelihood in {duration(min(times))} to
            {duration(max(times))}. Importing pandas and `scipy.stats` alone takes {duration(baseline)}."""
        )
    ]
    details = [
        table(["Process", "Time", "Ratio"], rows),
        prose(f"Each is a new process with a warm cache, timed from start to exit (median of {repeats})."),
    ]
    report.publish("benchmarks.md", "benchmarks.command_startup", blocks, details=details, quick=quick)


if __name__ == "__main__":
    main()
