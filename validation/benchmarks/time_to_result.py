"""The wait for a first result, and for a new formula: beside the released commit, Stan, bambi and glmmTMB."""

import tempfile
from importlib.metadata import version
from pathlib import Path

import pandas as pd

import bayes_panels as bp
from validation.benchmarks import ar1_sampling
from validation.helpers import measure, report
from validation.helpers.release import FIRST_RELEASE, released_package, run_python
from validation.helpers.report import ROOT, Comparison, duration, figure, prose
from validation.peers import r, stan

RACES = ["-m", "bayes_panels", "fit", "boat_race", "--family", "bernoulli", "--time", "year", "--seed", "1"]
POSTERIOR = [*RACES, "--formula", ar1_sampling.WINNERS]
README_JOB = [*POSTERIOR, "--cross-check", "--horizon", "3"]
STRUCTURES = {
    "GLARMA": "'Cases ~ Trend + glarma(ar=1)', load('polio'), family='poisson', time='date'",
    "Unit intercepts": "'headache ~ dos + (1 | id)', load('migraine'), family='bernoulli'",
    "A trend": "'Cases ~ CosAnnual + trend()', load('polio'), family='poisson', time='date'",
    "Correlated slopes": "'count ~ x + (1 + x | state)', crashes(), family='poisson'",
}
OURS = """\
import bayes_panels as bp
load = bp.datasets.load
def crashes():
    rows = load('australia_road_crashes')
    return rows.assign(x=(rows['month'].dt.year - 2007) / 10)
print(bp.Model({}).{}.summary())
"""
ROUNDS = 3
MIXED = "headache ~ after + (1 | id)"
DIARIES = "pd.read_csv({!r})"
BAMBI = """\
import arviz, bambi, pandas as pd
model = bambi.Model({!r}, {}, family='bernoulli')
draws = model.fit(inference_method='nutpie', chains=4, cores={}, tune={}, draws={}, progressbar=False)
print(arviz.summary(draws, var_names=['Intercept', 'after', '1|id_sigma']))
"""


def seconds(arguments: list[str], cache: Path, package: Path = ROOT) -> float:
    taken, _ = measure.timed(lambda: run_python(package, arguments, cache))
    measure.progress(f"{' '.join(arguments)[-70:].strip()}: {duration(taken)}")
    return taken


def cold_and_cached(arguments: list[str]) -> tuple[float, float]:
    with tempfile.TemporaryDirectory() as cache:
        return seconds(arguments, Path(cache)), seconds(arguments, Path(cache))


def first_day(package: Path) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as cache:
        jobs = {"The README's job, empty caches": README_JOB} | {
            name: ["-c", OURS.format(model, "fit(draws=100, tune=100, seed=1, progress=False)")]
            for name, model in STRUCTURES.items()
        }
        return {name: seconds(arguments, Path(cache), package) for name, arguments in jobs.items()}


def against_release(rounds: int) -> list[str]:
    with released_package(FIRST_RELEASE) as package:
        turns = [[first_day(own) for own in (ROOT, package)] for _ in range(rounds)]
    ours, released = (pd.DataFrame(side).median().to_dict() for side in zip(*turns, strict=True))
    first = next(iter(ours))
    together = (sum(own[name] for name in STRUCTURES) for own in (ours, released))
    results = [
        Comparison(first, ours[first], released[first], FIRST_RELEASE),
        Comparison("Then four new structures", *together, FIRST_RELEASE),  # type: ignore[call-arg,arg-type]
    ]
    ratios = ", ".join(f"{figure(before[first] / now[first])}x" for now, before in turns)
    each = "; ".join(f"{name.lower().replace('glarma', 'GLARMA')}, {duration(ours[name])}" for name in STRUCTURES)
    return [
        report.comparisons(results),
        prose(
            f"""The two versions take {rounds} turns, and each time is the median. In those turns the README's job gave
            the ratios {ratios}. Each structure is a new process, with 100 warm-up and 100 kept draws a chain. Ours
            took: {each}."""
        ),
    ]


def against_peers(quick: bool) -> list[str]:
    sizes = measure.TINY if quick else {"tune": measure.WARM_UP, "draws": 1000}
    program = stan.compile_stan("ar1_noncentred")
    inputs = ar1_sampling.stan_inputs(ar1_sampling.boat_race())
    sampling = measure.sample_stan("Stan", program, *inputs, sizes).seconds
    times = {("Boat Race, posterior", "Stan"): (*cold_and_cached(POSTERIOR), program.seconds + sampling, sampling)}

    diaries = bp.datasets.load("migraine").assign(after=lambda frame: (frame["time"] > 0).astype(int))
    diaries = diaries[["headache", "after"]].assign(id=diaries["id"].factorize()[0])
    with tempfile.TemporaryDirectory() as folder:
        diaries.to_csv(path := Path(folder) / "diaries.csv", index=False)
        rows = DIARIES.format(str(path))
        model = f"{MIXED!r}, bp.read_table({str(path)!r}), family='bernoulli'"
        posterior = cold_and_cached(["-c", OURS.format(model, f"fit(seed=1, progress=False, **{sizes})")])
        bambi = cold_and_cached(["-c", BAMBI.format(MIXED, rows, measure.CORES, sizes["tune"], sizes["draws"])])
        times["Migraine, posterior", "bambi"] = (*posterior, *bambi)
        glmmtmb = r.glmmtmb_process_seconds(MIXED, diaries, "binomial")
        laplace = cold_and_cached(["-c", OURS.format(model, "fit_mle('laplace')")])
        times["Migraine, Laplace MLE", "glmmTMB"] = (*laplace, glmmtmb, glmmtmb)
    lines = [
        [job, state, duration(own[at]), f"{duration(own[at + 2])} ({peer})", f"{report.figure(own[at + 2] / own[at])}x"]
        for (job, peer), own in times.items()
        for at, state in enumerate(["empty", "filled"])
    ]
    return [
        report.table(["Job", "Caches", "Ours", "Peer", "Ratio"], lines),
        prose(
            f"""Each is one run, from the start of a process to its result. Posteriors have 4 chains of
            {sizes["tune"]:,} + {sizes["draws"]:,} draws. Stan's time is that of its own processes, which import nothing
            and make no summary; with empty caches it also compiles the program. bambi runs nutpie, with its own default
            priors, on `{MIXED}`. glmmTMB comes compiled, so it has one time."""
        ),
    ]


def main() -> None:
    parser = report.parser(__doc__)
    parser.add_argument("--peers", action="store_true", help="leave out the comparison with the first release")
    given = parser.parse_args()
    if not (given.quick or given.peers):
        report.publish("benchmarks.md", "benchmarks.time_to_result", against_release(ROUNDS), quick=False)
    versions = stan.versions() | r.versions() | {"bambi": version("bambi")}
    options = {"options": "--peers", "section": "peers", "peer_versions": versions}
    report.publish(
        "benchmarks.md", "benchmarks.time_to_result", against_peers(given.quick), quick=given.quick, **options
    )


if __name__ == "__main__":
    main()
