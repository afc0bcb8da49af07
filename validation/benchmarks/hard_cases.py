"""Three models that are hard for the sparse algebra or for validation, beside the released commit."""

import math
import tempfile
from pathlib import Path

import bayes_panels as bp
from validation.helpers import measure, report
from validation.helpers.release import FIRST_RELEASE, released_package, run_python
from validation.helpers.report import ROOT, duration, figure, prose

PATIENCE, LONGEST = 10, 700  # the release is stopped once it has taken so many times as long, or so many seconds
# What is done off the clock, which loads the compiled code too; then what is timed.
JOBS = {
    "`trend() + seasonal(52)` by maximum likelihood, 260 weeks": (
        "rows = read('berlin_norovirus.csv').groupby('t', as_index=False)['cases'].sum()[:260]\n"
        "bp.Model('cases ~ trend() + seasonal(4)', rows[:40], family='poisson', time='t').fit_mle()",
        "bp.Model('cases ~ trend() + seasonal(52)', rows, family='poisson', time='t').fit_mle()",
    ),
    "Gaussian posterior of `cyclic(hour(t)) + ar1()`, 3,000 hours": (
        "rows = bp.datasets.load('ozone_marylebone')[:3000]\n"
        "model = bp.Model('o3 ~ cyclic(hour(timestamp)) + ar1()', rows, family='gaussian', time='timestamp')\n"
        "model.fit(**short)",
        "model.fit(seed=1, progress=False)",
    ),
    "Posterior `validate` with `ar1()`, 213 Swiss weeks": (
        "model = bp.Model('cases ~ harmonics(t, 52, 2) + ar1()', read('swiss_ili.csv'), family='poisson', time='t')\n"
        "model.fit(**short)\n"
        "fit = model.fit(seed=1, progress=False)",
        "fit.validate(675, seed=1, progress=False)",
    ),
}
SCRIPT = """\
import os, signal, time
import pandas as pd
import bayes_panels as bp
read = lambda name: pd.read_csv(os.path.join({folder!r}, name))
short = dict(draws=5, tune=5, chains=1, seed=1, progress=False)
{before}
signal.signal(signal.SIGALRM, lambda *_: (print('inf', flush=True), os._exit(0)))
signal.setitimer(signal.ITIMER_REAL, {most})
began = time.perf_counter()
{timed}
print(time.perf_counter() - began)
"""


def seconds(package: Path, folder: str, job: tuple[str, str], most: float = 0) -> float:
    """Infinite if it was stopped."""
    return float(run_python(package, ["-c", SCRIPT.format(folder=folder, before=job[0], timed=job[1], most=most)]))


def main() -> None:
    quick = report.parser(__doc__).parse_args().quick
    rows = []
    with released_package(FIRST_RELEASE) as package, tempfile.TemporaryDirectory() as folder:
        for name in ("berlin_norovirus", "swiss_ili"):  # the release does not know these
            bp.datasets.load(name).to_csv(Path(folder) / f"{name}.csv", index=False)
        for name, job in list(JOBS.items())[: 1 if quick else None]:
            ours = seconds(ROOT, folder, job)
            most = 1 if quick else min(PATIENCE * ours, LONGEST)
            released = seconds(package, folder, job, most)
            shown = [duration(released), f"{figure(released / ours)}x"]
            rows.append(
                [
                    name,
                    duration(ours),
                    *(shown if math.isfinite(released) else ["stopped", f"over {figure(most / ours)}x"]),
                ]
            )
            measure.progress(" | ".join(rows[-1]))
    blocks = [
        report.table(["Job", "Now", FIRST_RELEASE, "Ratio"], rows),
        prose(
            f"""Each is one run at its own version's default settings, with compiled code already loaded. The release is
            stopped once it has taken {PATIENCE} times as long, or {LONGEST} s."""
        ),
    ]
    report.publish("benchmarks.md", "benchmarks.hard_cases", blocks, quick=quick)


if __name__ == "__main__":
    main()
