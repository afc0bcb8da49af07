"""Time the approximate posterior of large panels beside maximum likelihood, and time the sampler on them."""

import signal
import threading
import time

import bayes_panels as bp
from validation.benchmarks.ar1_sampling import WINNERS
from validation.helpers import large_panels as panels
from validation.helpers import measure, report
from validation.helpers.jobs import Timing, megabytes, run_python, time_job
from validation.helpers.report import ROOT, Comparison, duration, figure, prose
from validation.peers import r

APPROXIMATE = "fit(method='approximate', seed=1, progress=False)"
SAMPLE = "fit(seed=1, progress=False, **({'draws': 5, 'tune': 5} if arguments is small else {}))"
EFFECTS = "fit.effects(fit._spec.latent[-1].name)"
COUNTIES = "y ~ x + spatial(area, 'W') + ar1(per=area)"
INTERRUPT_AFTER = (0.2, 1.0, 4.0, 12.0)  # These are in seconds.
README_JOB = ["-m", "bayes_panels", "fit", "boat_race", "--formula", WINNERS, "--family", "bernoulli", "--time", "year"]


def _warm_up(job: panels.Arguments) -> panels.Arguments:
    """Return a small model that needs the same compiled code."""
    return panels.lattice(30, 5, COUNTIES) if "unit" in job else panels.long_series(50)


def costs(shrink: int) -> str:
    jobs = {
        "Glasgow": panels.glasgow(),
        "Road crashes": panels.road_crashes(),
        "3,000 counties x 20 years, `spatial() + ar1(per=)`": panels.lattice(3000 // shrink, 20, COUNTIES),
        "A series of 50,000 steps": panels.long_series(50_000 // shrink),
        "German influenza, `spatial() + ar1(per=)`": panels.german_influenza(),
    }
    rows = []
    for name, job in list(jobs.items())[: 1 if shrink > 1 else None]:
        options = {"small": _warm_up(job), "repeats": 3 if len(job["data"]) < 10_000 else 1}
        ep, ours = time_job(job, "fit_mle('ep')", **options), time_job(job, APPROXIMATE, after=EFFECTS, **options)
        cells = [duration(ours.seconds) + " (warns)" * (not ours.converged)]
        cells += [f"{figure(ours.seconds / ep.seconds)}x", duration(ours.after), megabytes(ours)]
        rows.append([name, *cells])
        measure.progress(" | ".join(rows[-1]))
    return report.table(["Job", "Approximate", "Multiple of `ep`", "Then `effects`", "Peak memory"], rows)


def growth(shrink: int) -> str:
    pairs = {
        "The times of 12 units, from 300": [panels.shared_and_own(12, size // shrink) for size in (300, 3000)],
        "The units at 50 times, from 70": [panels.shared_and_own(size // shrink, 50) for size in (70, 700)],
        "The areas of a map, from 1,000": [panels.lattice(size // shrink, 5) for size in (1000, 10_000)],
    }
    rows = []
    for name, pair in pairs.items():
        small, large = (time_job(job, APPROXIMATE, small=_warm_up(job)).seconds for job in pair)
        rows.append([name, duration(small), duration(large), f"{figure(large / small)}x"])
    return report.table(["Ten times", "Before", "After", "Cost"], rows)


def from_the_start(repeats: int) -> str:
    ours, _ = measure.warm(lambda: run_python(ROOT, [*README_JOB, "--method", "approximate", "--seed", "1"]), repeats)
    races = bp.datasets.load("boat_race")[["cambridge_win", "year"]].assign(one=1)
    formula = "cambridge_win ~ ou(numFactor(year) + 0 | one)"
    peer = min(r.glmmtmb_process_seconds(formula, races, "binomial") for _ in range(repeats))
    return report.comparisons([Comparison("The Boat Race, from the start of a process", ours, peer, "glmmTMB")])


def _cell(timing: Timing) -> str:
    return duration(timing.seconds) + ("" if timing.converged else " (**not converged**)")


def sampler(quick: bool) -> str:
    small = panels.lattice(9, 5, COUNTIES)
    jobs = {
        "the road crashes": panels.road_crashes(),
        "51 x 23 counts in the thousands": panels.large_counts(),
        "Glasgow": panels.glasgow(),
    }
    times = [
        f"{_cell(time_job(job, SAMPLE, small=small, clock='process_time'))} on {name}"
        for name, job in ({"a small map": dict(small)} if quick else jobs).items()
    ]
    return prose(f"On its defaults, the sampler's processor time is {', '.join(times)}.")


def _delay_of_interrupt(job: panels.Arguments, after: float) -> float:
    """Return how long a fit goes on once Ctrl-C is pressed, so many seconds after its start."""
    model = bp.Model(**job)
    key = threading.Timer(after, signal.raise_signal, [signal.SIGINT])
    pressed = time.perf_counter() + after
    key.start()
    try:
        model.fit(seed=1, progress=False)
    except KeyboardInterrupt:
        return time.perf_counter() - pressed
    key.cancel()
    raise RuntimeError("The fit ended before Ctrl-C was pressed.")


def interrupts(quick: bool) -> str:
    signal.signal(signal.SIGINT, signal.default_int_handler)  # A job in a shell's background would ignore it.
    measure.short_fit(bp.Model(**panels.glasgow()))
    jobs = [panels.glasgow()] if quick else [panels.glasgow(), panels.road_crashes(), panels.german_influenza()]
    delays = [_delay_of_interrupt(job, after) for job in jobs for after in INTERRUPT_AFTER[: 1 if quick else None]]
    return prose(f"Ctrl-C stopped {len(delays)} such runs within {duration(max(delays))}, in set-up or in sampling.")


def main() -> None:
    quick = report.parser(__doc__).parse_args().quick
    shrink = 10 if quick else 1
    blocks = [
        costs(shrink),
        sampler(quick),
        interrupts(quick),
        "Here our command finds the approximate posterior of a small series, and glmmTMB only Laplace's estimate.",
        from_the_start(1 if quick else 3),
    ]
    details = [
        prose(
            """The counts are Poisson, and the models are in `validation/helpers/large_panels.py`. A time is that of
            `Model` and the fit together, with compiled code already loaded. `effects` of the last term then draws the
            latent values. Memory is that of the whole process, through both. Our command has a filled cache."""
        ),
        prose(
            f"""Ctrl-C is pressed in Python after {", ".join(map(duration, INTERRUPT_AFTER))}, on Glasgow, the road
            crashes and German influenza."""
        ),
        "The panels below have `ar1(per=unit) + ar1(name='all')`, and the map `spatial()` with 5 times.",
        growth(shrink),
    ]
    report.publish(
        "benchmarks.md", "benchmarks.large_posteriors", blocks, details=details, quick=quick, peer_versions=r.versions()
    )


if __name__ == "__main__":
    main()
