"""Time a whole process, from its start to its result, beside Stan, bambi and glmmTMB."""

import tempfile
from importlib.metadata import version
from pathlib import Path

import pandas as pd

import bayes_panels as bp
from validation.benchmarks import ar1_sampling
from validation.helpers import measure, report
from validation.helpers.jobs import run_python
from validation.helpers.report import ROOT, duration, figure, prose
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


def seconds(arguments: list[str], cache: Path) -> float:
    taken, _ = measure.timed(lambda: run_python(ROOT, arguments, cache))
    measure.progress(f"{' '.join(arguments)[-70:].strip()}: {duration(taken)}")
    return taken


def cold_and_cached(arguments: list[str]) -> tuple[float, float]:
    with tempfile.TemporaryDirectory() as cache:
        return seconds(arguments, Path(cache)), seconds(arguments, Path(cache))


def first_fits() -> dict[str, float]:
    """Run the README's command with an empty cache, and then each new structure of model with the same cache."""
    with tempfile.TemporaryDirectory() as cache:
        jobs = {"README": README_JOB} | {
            name: ["-c", OURS.format(model, "fit(draws=100, tune=100, seed=1, progress=False)")]
            for name, model in STRUCTURES.items()
        }
        return {name: seconds(arguments, Path(cache)) for name, arguments in jobs.items()}


def against_peers(quick: bool) -> list[str]:
    """Return the table and its method."""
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
        [job, state, duration(ours), f"{duration(theirs)} ({peer})", f"{figure(theirs / ours)}x"]
        for (job, peer), taken in times.items()
        for state, ours, theirs in zip(["empty", "filled"], taken[:2], taken[2:], strict=True)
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
    quick = report.parser(__doc__).parse_args().quick
    versions, rounds = stan.versions() | r.versions() | {"bambi": version("bambi")}, 1 if quick else ROUNDS
    first = pd.DataFrame([first_fits() for _ in range(rounds)]).median()
    structures, (table, method) = first[list(STRUCTURES)], against_peers(quick)
    blocks = [
        table,
        prose(
            f"""The README's command takes {duration(first["README"])} with empty caches. A short fit of each new
            structure of model then takes {duration(structures.min())} to {duration(structures.max())}."""
        ),
    ]
    details = [
        method,
        prose(
            f"""The README's command and the new structures are medians of {rounds} runs. Each structure is a new
            process, with 100 warm-up and 100 kept draws a chain."""
        ),
        report.table(["Structure", "Time"], [[name, duration(taken)] for name, taken in structures.items()]),
    ]
    report.publish(
        "benchmarks.md", "benchmarks.time_to_result", blocks, details=details, quick=quick, peer_versions=versions
    )


if __name__ == "__main__":
    main()
