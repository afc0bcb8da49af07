"""Effective draws per second of every benchmarked posterior: this code against the released commit."""

import pickle
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

import bayes_panels as bp
from model_zoo import firms, listeners
from validation.benchmarks import ar1_sampling, crossed_effects, glarma_panels, glarma_series
from validation.helpers import measure, report
from validation.helpers.release import RELEASE, released_package, run_python
from validation.helpers.report import ROOT, Comparison, prose

LONG_RUN = 20  # seconds
ARGUMENTS = ("formula", "data", "family", "link", "time", "unit", "priors", "levels")
SCRIPT = """\
import pickle, time
import bayes_panels as bp
arguments = pickle.load(open({path!r}, 'rb'))
bp.Model(**arguments).fit(draws=5, tune=5, chains=1, seed=1, progress=False)
model = bp.Model(**arguments)
began = time.perf_counter()
fit = model.fit(seed={seed}, progress=False, **{sizes})
print(time.perf_counter() - began, fit.diagnostics['min_ess_bulk'])
"""


def beijing() -> bp.Model:
    readings = crossed_effects.with_calendar(bp.datasets.load("ozone_beijing"))
    return bp.Model(crossed_effects.CROSSED, readings, family="gaussian")


CASES: dict[str, Callable[[], bp.Model]] = ar1_sampling.CASES | {
    "Asthma": lambda: glarma_series.model_of(bp.datasets.load("asthma")),
    "Beijing's ozone": beijing,
    "Simulated listeners": lambda: glarma_panels.posterior_model(listeners.simulated_panel()),
    "Simulated firms": lambda: firms.model_of(firms.simulated_panel()),
}


def rates_in(packages: Sequence[Path], model: bp.Model, quick: bool) -> list[float]:
    """They take turns, seed by seed, so that a change in the machine's load hits all alike."""
    turns = []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "arguments"
        path.write_bytes(pickle.dumps({name: getattr(model._recipe, name) for name in ARGUMENTS}))
        for seed in measure.SEEDS:
            script = SCRIPT.format(path=str(path), seed=seed, sizes=measure.TINY if quick else {})
            seconds, ess = np.array([run_python(package, ["-c", script]).split() for package in packages], float).T
            turns.append(ess / seconds)
            if quick or seconds.max() > LONG_RUN:
                break
    return np.median(turns, axis=0).tolist()


def main() -> None:
    quick = report.parser(__doc__).parse_args().quick
    rates = []
    with released_package() as released:
        for case in list(CASES)[: 1 if quick else None]:
            now, before = rates_in([ROOT, released], CASES[case](), quick)
            measure.progress(f"{case}: {now:.3g} against {before:.3g}")
            rates.append(Comparison(f"{case}: ESS per second", now, before, RELEASE, rate=True))
    blocks = [
        report.comparisons(rates),
        prose(
            f"""The models are those of the sections above, each in its own version's default fit, with compiled code
            already loaded. Each figure is the median of {len(measure.SEEDS)} seeds, or one seed where that takes over
            {LONG_RUN} s."""
        ),
    ]
    report.publish("benchmarks.md", "benchmarks.sampling_since_release", blocks, quick=quick)


if __name__ == "__main__":
    main()
