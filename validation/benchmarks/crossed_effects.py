"""Time crossed random effects on Beijing's ozone: beside lme4, at ten times the rows, and with 5,000 levels."""

import warnings
from functools import partial

import numpy as np
import pandas as pd

import bayes_panels as bp
from bayes_panels.data.calendar import PARTS, calendar_part
from bayes_panels.latent.cross_products import CrossProducts
from bayes_panels.posterior.density import compile_density
from model_zoo import ozone
from validation.helpers import measure, report
from validation.helpers.report import Comparison, duration, figure, prose
from validation.peers import r

CROSSED = "o3 ~ 1 + " + " + ".join(f"(1 | {name})" for name in (*PARTS, "station"))
LEVELS = 5000


def growth(readings: pd.DataFrame) -> str:
    """Time a model with `cyclic()` terms on the same twelve stations over ten times the years."""
    span = readings["timestamp"].max() - readings["timestamp"].min() + pd.Timedelta(hours=1)
    longer = pd.concat([readings.assign(timestamp=readings["timestamp"] + k * span) for k in range(10)])
    frames = [readings, longer.sort_values(["station", "timestamp"], ignore_index=True)]
    text = "o3 ~ 1 + cyclic(hour(timestamp), mean=harmonics(2)) + cyclic(weekday(timestamp)) + cyclic(month(timestamp))"
    make = partial(bp.Model, text + " + (1 | station)", family="gaussian", time="timestamp", unit="station")
    densities = [compile_density(make(frame)._spec) for frame in frames]
    seconds = measure.per_call(*(partial(density, density.start) for density in densities))
    inputs = [int(frame.memory_usage(deep=True, index=False).sum()) for frame in frames]
    peaks = [measure.peak_bytes(lambda f=frame: make(f).fit_mle("reml")) for frame in frames]
    fits = [measure.timed(lambda f=frame: make(f).fit_mle("reml"))[0] for frame in frames]
    rows = [
        [f"{len(frame):,}", duration(fit), duration(gradient), f"{size / 1e6:.0f} MB", f"{peak / 1e6:.0f} MB"]
        for frame, fit, gradient, size, peak in zip(frames, fits, seconds, inputs, peaks, strict=True)
    ]
    ratio = 1 + peaks[1] / inputs[1]
    summary = prose(
        f"""This model has `cyclic()` terms.
        At ten times the rows a gradient costs {figure(seconds[1] / seconds[0])} times as much, and peak memory with
        the input itself is {figure(ratio)} times the input. The peak
        is what `tracemalloc` sees from the frame to the result, and the stations are Arrow strings. Rows that are not
        already sorted by unit and time cost one more copy of the input."""
    )
    return report.table(["Rows", "`reml`", "Gradient", "Input columns", "Peak beyond them"], rows) + "\n\n" + summary


def many_levels(readings: pd.DataFrame) -> str:
    rng = np.random.default_rng(1)
    sensor = rng.integers(LEVELS, size=len(readings))
    frame = readings.assign(sensor=sensor, o3=readings["o3"] + rng.normal(0, 5, LEVELS)[sensor])
    make = partial(bp.Model, CROSSED + " + (1 | sensor)", frame, family="gaussian")
    seconds, fit = measure.timed(lambda: make().fit_mle("reml"))
    factor = CrossProducts(fit.model._spec).pattern
    return prose(
        f"""With a further, simulated factor of {LEVELS:,} levels, `reml` takes {duration(seconds)} and
        {"converges" if fit.converged else "does **not** converge"}. Its sparse factor holds {factor.stored:,} numbers,
        {factor.stored / (factor.size * (factor.size + 1) / 2):.1%} of a dense triangle."""
    )


def with_calendar(readings: pd.DataFrame) -> pd.DataFrame:
    return readings.assign(**{part: calendar_part(part, readings["timestamp"]) for part in PARTS})


def main() -> None:
    quick = report.parser(__doc__).parse_args().quick
    warnings.filterwarnings("ignore", "The residuals are autocorrelated", bp.ModelWarning)
    versions, readings = r.versions(), bp.datasets.load("ozone_beijing")[["station", "timestamp", "o3"]]
    readings = readings.iloc[:: 41 if quick else 1].astype({"station": "string[pyarrow]"})
    frame = with_calendar(readings)
    crossed = partial(bp.Model, CROSSED, frame, family="gaussian")
    lmer = r.lmer_crossed(frame)
    seconds, reml = measure.warm(lambda: crossed().fit_mle("reml"), 5)
    results = [Comparison("`reml`, lmer's model", seconds, lmer.seconds, "lmer", converged=reml.converged)]
    models = {"lmer's model": crossed} | {
        f"circles with `cov='{cov}'`": partial(ozone.model_of, readings, cov) for cov in ("ar", "free")
    }
    for name, make in models.items():
        measure.short_fit(make())
        seconds, fit = measure.timed(lambda m=make: m().fit(seed=1, progress=False))
        results.append(Comparison(f"Whole posterior, {name}", seconds, lmer.seconds, "lmer", converged=fit.converged))
    blocks = [
        report.comparisons(results),
    ]
    details = [
        prose(
            f"""Beijing's {len(frame):,} rows, with crossed intercepts for hour, weekday, month, year and station. Every
            time runs from the frame to the result in a warm process. lmer's is one fit, and our `reml` the median of
            five. The estimates differ by at most {measure.estimates_apart(reml, lmer):.1g}."""
        ),
        growth(readings),
        many_levels(frame),
    ]
    report.publish(
        "benchmarks.md", "benchmarks.crossed_effects", blocks, details=details, quick=quick, peer_versions=versions
    )


if __name__ == "__main__":
    main()
