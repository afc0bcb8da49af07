"""Maximum likelihood on large panels, maps and seasons, beside the released commit and glmmTMB."""

from collections.abc import Callable
from pathlib import Path

from validation.helpers import large_panels as panels
from validation.helpers import measure, report
from validation.helpers.jobs import Timing, megabytes, time_job, try_job
from validation.helpers.release import RELEASE, released_package
from validation.helpers.report import Comparison, duration, figure, prose
from validation.peers import r

LONGEST = 60  # seconds, after which the release is stopped
SEEDS = range(1, 9)
UNCHECKED = "bp.MLEFit(model, estimate(model._spec, 'laplace', {}, assess=False))"
EP_METHOD = (
    "The time of `ep` includes the fit by `laplace` that it starts from, which is timed without its usual check."
)
FORECAST = "fit.forecast(horizon=4, seed=1)"
DISTRICTS = "y ~ x + spatial(area, 'W') + ar1(per=area) + (1 | area)"


def _row(job: str, ours: Timing, released: Timing | str, part: Callable[[Timing], float] | None = None) -> list[str]:
    part = part or (lambda timing: timing.seconds)
    now = duration(part(ours)) + ("" if ours.converged else " (**not converged**)")
    if isinstance(released, str):
        cells = [released, f"over {figure(LONGEST / part(ours))}x" if released == "stopped" else ""]
    else:
        before = duration(part(released)) + ("" if released.converged else " (not converged)")
        cells = [before, f"{figure(part(released) / part(ours))}x"]
    measure.progress(" | ".join([job, now, *cells]))
    return [job, f"`{ours.method}`", now, *cells]


def against_release(package: Path, shrink: int) -> list[list[str]]:
    small = panels.shared_and_own(3, 30)
    jobs = {
        "Road crashes, `(1 | state) + trend() + ar1(per=state)`": (panels.road_crashes(), small),
        "12 x 1,000, `ar1(per=unit) + ar1(name='all')`": (panels.shared_and_own(12, 1000 // shrink), small),
        "The same, with the first term alone": (panels.shared_and_own(12, 1000 // shrink, "ar1(per=unit)"), None),
        "US influenza, 52 x 80, a shared `ar(2)` and `ar1(per=)`": (panels.us_influenza(80 // shrink), small),
    }
    rows = [
        _row(name, time_job(job, repeats=3), try_job(job, package=package, small=warm, most=LONGEST))
        for name, (job, warm) in jobs.items()
    ]
    season, warm = panels.weekly_season(520 // min(shrink, 4)), panels.weekly_season(110)
    ours = time_job(season, after=FORECAST, repeats=3)
    released = try_job(season, package=package, small=warm, after=FORECAST, most=3 * LONGEST)
    rows.append(_row("520 weeks, `trend() + seasonal(52)`", ours, released))
    return [*rows, _row("Four steps of its forecast", ours, released, lambda timing: timing.after)]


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
    found = {name: time_job(job, small=warm) for name, (job, warm) in jobs.items()}
    rows = [[name, f"`{own.method}`", duration(own.seconds), megabytes(own)] for name, own in found.items()]
    return report.table(["Job", "Method", "Time", "Peak memory"], rows)


def cost_of_ep(shrink: int) -> str:
    jobs = {
        "Road crashes": panels.road_crashes(),
        "12 x 1,000, two paths": panels.shared_and_own(12, 1000 // shrink),
        "German influenza, `spatial() + ar1(per=)`": panels.german_influenza(),
    }
    rows = []
    warm = panels.lattice(30, 5, DISTRICTS)
    for name, job in list(jobs.items())[: 1 if shrink > 1 else None]:
        laplace, ep = (time_job(job, call, small=warm).seconds for call in (UNCHECKED, "fit_mle('ep')"))
        rows.append([name, duration(laplace), duration(ep), f"{figure(ep / laplace)}x"])
    return report.table(["Job", "`laplace`", "`ep`", "Cost of `ep`"], rows)


def against_glmmtmb(shrink: int) -> str:
    job = panels.crossed_binary(73_000 // shrink, (3000 // shrink, 1100 // shrink))
    peer = r.glmmtmb_seconds(job["formula"], job["data"], "binomial")
    found = [
        time_job(job, call, small=panels.crossed_binary(2000, (80, 30))) for call in ("fit_mle('laplace')", "fit_mle()")
    ]
    names = "Binary, 73,000 rows, 3,000 x 1,100 crossed levels, `laplace`", f"The default, here `{found[1].method}`"
    return report.comparisons(
        Comparison(name, own.seconds, peer, "glmmTMB", converged=own.converged)
        for name, own in zip(names, found, strict=True)
    )


def main() -> None:
    quick = report.parser(__doc__).parse_args().quick
    shrink = 10 if quick else 1
    with released_package() as package:
        blocks = [
            prose(
                f"""The counts are Poisson, and the fit is the default one. A time is that of `Model` and `fit_mle`
                together, with compiled code already loaded. The release is stopped after {LONGEST} s of a fit."""
            ),
            report.table(["Job", "Method", "Now", RELEASE, "Ratio"], against_release(package, shrink)),
            *maps(shrink),
        ]
    blocks += [
        "glmmTMB uses Laplace's approximation. It is timed with one thread and with all, and the faster run counts.",
        against_glmmtmb(shrink),
        EP_METHOD,
        cost_of_ep(shrink),
        "Memory is that of the whole process.",
        largest(shrink),
    ]
    report.publish("benchmarks.md", "benchmarks.large_likelihoods", blocks, quick=quick, peer_versions=r.versions())


if __name__ == "__main__":
    main()
