"""Time small fits and the reading of a large table, with this checkout and with a release. It changes no page.

A fit's time is that of `Model` and the fit together, in a warm process. The table is a CSV file with text ids and
dates. The two versions take turns, and each figure is the best of its turns. A ratio under 1 is a loss.
"""

import io
import json
import subprocess
import sys
import tarfile
import tempfile
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd

import bayes_panels as bp
from validation.helpers import measure, report
from validation.helpers.jobs import run_python
from validation.helpers.report import duration

LATEST_RELEASE = "5a7f991"
ROUNDS, ROWS = 2, 5_000_000
ASTHMA = "Count ~ Sunday + Monday + CosAnnual + SinAnnual + H7 + NO2max + glarma(ma=[7])"
FITS = {  # the data, formula, family, time, unit and method
    "GLM": ("asthma", "Count ~ Sunday + Monday + H7 * NO2max", "poisson", "date", None, "auto"),
    "GLARMA, asthma": ("asthma", ASTHMA, "negative_binomial", "date", None, "auto"),
    "GLARMA, polio": ("polio", "Cases ~ Trend + CosAnnual + glarma(ma=[1, 2, 5])", "poisson", "date", None, "auto"),
    "ARMA(1, 1)": ("polio", "Cases ~ Trend + CosAnnual + glarma(ar=1, ma=1)", "poisson", "date", None, "auto"),
    "`exact`": ("boat_race", "cambridge_win ~ ar1()", "bernoulli", "year", None, "exact"),
    "`laplace`": ("polio", "Cases ~ CosAnnual + trend()", "poisson", "date", None, "laplace"),
    "`agq`": ("nimh_schizophrenia", "severity ~ week * drug + (1 | id)", "cumulative", "week", "id", "agq"),
    "`ml`": ("nimh_schizophrenia", "severity ~ week * drug + (week | id)", "gaussian", "week", "id", "ml"),
    "Posterior, `ar1()`": ("boat_race", "cambridge_win ~ ar1()", "bernoulli", "year", None, "posterior"),
    "Posterior, GLARMA": ("polio", "Cases ~ Trend + CosAnnual + glarma(ma=2)", "poisson", "date", None, "posterior"),
}


@contextmanager
def released_package(commit: str) -> Iterator[Path]:
    archive = subprocess.check_output(["git", "archive", commit, "bayes_panels"], cwd=report.ROOT)
    with tempfile.TemporaryDirectory() as folder:
        with tarfile.open(fileobj=io.BytesIO(archive)) as packed:
            packed.extractall(folder, filter="data")
        subprocess.run([sys.executable, "-m", "compileall", "-q", folder], check=True)  # as pip does
        yield Path(folder)


def fitting(name: str) -> Callable[[], object]:
    data, formula, family, time, unit, method = FITS[name]
    rows = bp.datasets.load(data)

    def fit() -> object:
        model = bp.Model(formula, rows, family=family, time=time, unit=unit)
        return model.fit(seed=1, progress=False) if method == "posterior" else model.fit_mle(method)

    return fit


def write_panel(path: Path, count: int) -> None:
    rng, (unit, t) = np.random.default_rng(1), np.divmod(np.arange(count), 500)
    rows = pd.DataFrame({"id": "ward " + pd.Series(unit).astype(str), "day": pd.date_range("2020", periods=500)[t]})
    rows = rows.assign(x=rng.normal(size=count).round(3), g=rng.choice(["a", "b", "c"], count), y=rng.poisson(3, count))
    rows.to_csv(path, index=False)


def measure_here(task: str) -> dict[str, float]:
    """Measure the version of the package that is first on this process's path."""
    import resource

    warnings.simplefilter("ignore")
    if task == "fits":
        calls = {name: [fitting(name)] * (4 if "Posterior" in name else 12) for name in FITS}
        return {name: min(measure.timed(call)[0] for call in repeats) for name, repeats in calls.items()}
    reading, rows = measure.timed(lambda: bp.read_table(task))
    formula = "y ~ x + g + (1 | id) + ar1()"
    checking, _ = measure.timed(lambda: bp.Model(formula, rows, family="poisson", time="day", unit="id"))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return {"Reading the file": reading, "Checking its rows in `Model`": checking, "Peak memory of both": peak}


def measure_in(package: Path, task: str) -> dict[str, float]:
    script = f"import json, {__spec__.name} as tool; print(json.dumps(tool.measure_here({task!r})))"
    return json.loads(run_python(package, ["-c", script]))


def main() -> None:
    parser = report.parser(__doc__)
    parser.add_argument("commit", nargs="?", default=LATEST_RELEASE, help="the release's commit (default: the latest)")
    options, rows = parser.parse_args(), []
    with released_package(options.commit) as folder:
        write_panel(folder / "panel.csv", 5000 if options.quick else ROWS)
        for task in ("fits", str(folder / "panel.csv")):
            rounds = range(1 if options.quick else ROUNDS)
            turns = [[measure_in(package, task) for package in (report.ROOT, folder)] for _ in rounds]
            ours, released = (pd.DataFrame(side).min() for side in zip(*turns, strict=True))
            for name, ratio in (released / ours).items():
                show = (lambda size: f"{size / 1e6:,.0f} MB") if "memory" in name else duration
                rows.append([name, show(ours[name]), show(released[name]), f"{ratio:.2f}x"])
    print(report.table(["Measure", "Now", options.commit, "Ratio"], rows))


if __name__ == "__main__":
    main()
