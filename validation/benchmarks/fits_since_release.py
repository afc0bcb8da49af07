"""What the checks of models and tables cost: this code against the released commit, taking turns on one machine."""

import json
import sys
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

import bayes_panels as bp
from validation.helpers import measure, report
from validation.helpers.release import RELEASE, released_package, run_python
from validation.helpers.report import duration, prose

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
    """In a process of its own, with whichever package is first on the path."""
    import resource

    warnings.simplefilter("ignore")
    if task == "fits":
        calls = {name: [fitting(name)] * (4 if "Posterior" in name else 12) for name in FITS}
        return {name: min(measure.timed(call)[0] for call in own) for name, own in calls.items()}
    reading, rows = measure.timed(lambda: bp.read_table(task))
    formula = "y ~ x + g + (1 | id) + ar1()"
    checking, _ = measure.timed(lambda: bp.Model(formula, rows, family="poisson", time="day", unit="id"))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return {"Reading the file": reading, "Checking its rows in `Model`": checking, "Peak memory of both": peak}


def measure_in(package: Path, task: str) -> dict[str, float]:
    script = f"import json, {__spec__.name} as own; print(json.dumps(own.measure_here({task!r})))"
    return json.loads(run_python(package, ["-c", script]))


def main() -> None:
    quick = report.parser(__doc__).parse_args().quick
    rows = []
    with released_package() as folder:
        write_panel(folder / "panel.csv", 5000 if quick else ROWS)
        for task in ("fits", str(folder / "panel.csv")):
            turns = [[measure_in(own, task) for own in (report.ROOT, folder)] for _ in range(1 if quick else ROUNDS)]
            ours, released = (pd.DataFrame(side).min() for side in zip(*turns, strict=True))
            for what, ratio in (ours / released).items():
                show = (lambda size: f"{size / 1e6:,.0f} MB") if "memory" in what else duration
                rows.append([what, show(ours[what]), show(released[what]), f"{1 / ratio:.2f}x"])
    blocks = [
        prose(
            f"""A fit's time is that of `Model` and the fit together, in a warm process, on a data set of the package.
            The file is a CSV of {ROWS:,} rows, with text ids and dates. Each figure is the best in {ROUNDS} turns."""
        ),
        report.table(["Measure", "Now", RELEASE, "Ratio"], rows),
    ]
    report.publish("benchmarks.md", "benchmarks.fits_since_release", blocks, quick=quick)


if __name__ == "__main__":
    main()
