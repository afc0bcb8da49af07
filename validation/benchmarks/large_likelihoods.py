"""Time maximum likelihood on large panels, maps and seasons, and on crossed effects beside glmmTMB."""

from validation.helpers import large_panels as panels
from validation.helpers import report
from validation.helpers.jobs import Timing, megabytes, time_job
from validation.helpers.report import Comparison, duration, figure, prose
from validation.peers import r

SEEDS = range(1, 9)
UNCHECKED = "bp.MLEFit(model, estimate(model._spec, 'laplace', {}, assess=False))"
EP_METHOD = (
    "The time of `ep` includes the fit by `laplace` that it starts from, which is timed without its usual check."
)
FORECAST = "fit.forecast(horizon=4, seed=1)"
DISTRICTS = "y ~ x + spatial(area, 'W') + ar1(per=area) + (1 | area)"


def _row(job: str, timing: Timing, seconds: float | None = None) -> list[str]:
    taken = duration(timing.seconds if seconds is None else seconds)
    return [job, f"`{timing.method}`", taken + ("" if timing.converged else " (**not converged**)")]


def middle_sizes(shrink: int) -> list[list[str]]:
    jobs = {
        "Road crashes, `(1 | state) + trend() + ar1(per=state)`": panels.road_crashes(),
        "12 x 1,000, `ar1(per=unit) + ar1(name='all')`": panels.shared_and_own(12, 1000 // shrink),
        "The same, with the first term alone": panels.shared_and_own(12, 1000 // shrink, "ar1(per=unit)"),
        "US influenza, 52 x 80, a shared `ar(2)` and `ar1(per=)`": panels.us_influenza(80 // shrink),
    }
    rows = [_row(name, time_job(job, repeats=3)) for name, job in jobs.items()]
    season = time_job(panels.weekly_season(520 // min(shrink, 4)), after=FORECAST, repeats=3)
    rows.append(_row("520 weeks, `trend() + seasonal(52)`", season))
    return [*rows, _row("Four steps of its forecast", season, season.after)]


def maps(shrink: int) -> list[str]:
    warm = panels.lattice(100, 5)
    small, large = (time_job(panels.lattice(areas // shrink, 5), repeats=3) for areas in (1000, 10_000))
    lattices = [panels.lattice(3000 // shrink, 20, seed=seed) for seed in SEEDS[: 1 if shrink > 1 else None]]
    converged = sum(time_job(job, small=warm).converged for job in lattices)
    return [
        prose(
            f"""From one connected lattice of 1,000 areas to one of 10,000, with 5 times each, `Model()` of
            `{panels.ON_A_MAP}` takes {figure(large.model / small.model)} times as long, and the fit
            {figure(large.fit / small.fit)} times ({duration(large.fit)}). On 3,000 areas x 20 years,
            {converged} of {len(lattices)} simulated tables converge with standard errors."""
        )
    ]


def largest(shrink: int) -> str:
    jobs = {
        f"4,000 districts x 260 weeks, `{DISTRICTS}`": (
            panels.lattice(4000 // shrink, 260 // shrink, DISTRICTS),
            panels.lattice(50, 10, DISTRICTS),
        ),
        "5,200 weeks, `trend() + seasonal(52)`": (panels.weekly_season(5200 // shrink), panels.weekly_season(110)),
    }
    timings = {name: time_job(job, small=warm) for name, (job, warm) in jobs.items()}
    rows = [[*_row(name, timing), megabytes(timing)] for name, timing in timings.items()]
    return report.table(["Job", "Method", "Time", "Peak memory"], rows)


def cost_of_ep(shrink: int) -> str:
    jobs = {
        "Road crashes": panels.road_crashes(),
        "12 x 1,000, two paths": panels.shared_and_own(12, 1000 // shrink),
        "German influenza, `spatial() + ar1(per=)`": panels.german_influenza(),
    }
    ratios = []
    warm = panels.lattice(30, 5, DISTRICTS)
    for name, job in list(jobs.items())[: 1 if shrink > 1 else None]:
        laplace, ep = (time_job(job, call, small=warm).seconds for call in (UNCHECKED, "fit_mle('ep')"))
        ratios.append(f"{figure(ep / laplace)} ({name})")
    return prose(f"`ep` takes this many times as long as `laplace`: {'; '.join(ratios)}.")


def against_glmmtmb(shrink: int) -> str:
    job = panels.crossed_binary(73_000 // shrink, (3000 // shrink, 1100 // shrink))
    peer = r.glmmtmb_seconds(job["formula"], job["data"], "binomial")
    timings = [
        time_job(job, call, small=panels.crossed_binary(2000, (80, 30))) for call in ("fit_mle('laplace')", "fit_mle()")
    ]
    names = "Binary, 73,000 rows, 3,000 x 1,100 crossed levels, `laplace`", f"The default, here `{timings[1].method}`"
    return report.comparisons(
        Comparison(name, timing.seconds, peer, "glmmTMB", converged=timing.converged)
        for name, timing in zip(names, timings, strict=True)
    )


def main() -> None:
    quick = report.parser(__doc__).parse_args().quick
    shrink = 10 if quick else 1
    blocks = [
        against_glmmtmb(shrink),
        "These are the largest default fits that were tried, with Poisson counts.",
        largest(shrink),
        cost_of_ep(shrink),
    ]
    details = [
        prose(
            """A time is that of `Model` and `fit_mle` together, with compiled code already loaded. Memory is that of
            the whole process. glmmTMB is timed with one thread and with all, and the faster run counts."""
        ),
        EP_METHOD,
        report.table(["Job", "Method", "Time"], middle_sizes(shrink)),
        *maps(shrink),
    ]
    report.publish(
        "benchmarks.md",
        "benchmarks.large_likelihoods",
        blocks,
        details=details,
        quick=quick,
        peer_versions=r.versions(),
    )


if __name__ == "__main__":
    main()
