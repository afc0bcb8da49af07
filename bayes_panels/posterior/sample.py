"""Sampling until the chains have converged, within stated caps."""

import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from rich.console import Console

from bayes_panels.compat import available_cores
from bayes_panels.errors import InputError
from bayes_panels.maximum_likelihood.clusters import can_integrate
from bayes_panels.model.specification import Specification
from bayes_panels.parameters.backend import Array, Values
from bayes_panels.posterior.chains import Run, run_chains
from bayes_panels.posterior.density import Density, compile_density
from bayes_panels.posterior.mixing import HIGHEST_R_HAT, Mixing
from bayes_panels.posterior.modes import Modes, find_modes
from bayes_panels.posterior.progress import progress_bar
from bayes_panels.posterior.records import DRAWS, MOST_VALUES, Posterior, Settings, allocate
from bayes_panels.surroundings import waiting

MOST_DRAWS = 8000
TARGETS = (0.8, 0.9, 0.95, 0.99)
MOST_WORK = 500  # All runs together may take so many gradients for each draw of the first.
MOST_RETURNS = 3
LARGE_FIELD = 50  # This counts coordinates.
SMALLER_STEPS = 1.5  # The next target takes about so many times the work.


def sample(spec: Specification, settings: Settings) -> Posterior:
    spec.require_variation()
    stored = settings.chains * (len(spec.labels) + sum(term.size for term in spec.latent))
    if stored * (settings.draws or DRAWS) > MOST_VALUES or settings.chains * settings.tune > MOST_VALUES:
        raise InputError(
            f"{settings.chains:,} chains x {settings.draws or DRAWS:,} draws x {stored // settings.chains:,} "
            f"values, after {settings.tune:,} of warm-up, pass the limit of {MOST_VALUES:,}. Take fewer `draws`, "
            "or use fit_mle()."
        )
    console = Console(stderr=True, quiet=not settings.progress)
    with waiting("Setting up the sampler", shown=settings.progress):
        density = compile_density(spec, console.print)
        modes = find_modes(density, spec)
    if len(modes.metrics) > 1:
        console.print("The posterior has several modes, so the chains start on different ones.")
    budget = MOST_WORK * settings.chains * (settings.tune + (settings.draws or DRAWS))
    seeds = np.random.SeedSequence(settings.seed)
    # A variance's tail bends more sharply than its bulk, and starting again costs more than smaller steps do.
    # In a large field the number of its values keeps the steps small enough.
    is_cautious = bool(spec.latent) and len(density.start) < LARGE_FIELD
    targets = list(TARGETS[is_cautious:]) if settings.target_accept is None else [settings.target_accept]
    wanted = settings.draws or DRAWS
    cores = settings.cores or available_cores()
    kept = None
    attempts = []
    while True:
        more = wanted - (kept.store.shape[1] if kept else 0)
        began = time.perf_counter()
        title = f"{'Adding' if kept else 'Sampling'} {settings.chains} x {more:,} draws"
        with progress_bar(console, title, settings.chains * (settings.tune + more), can_integrate(spec)) as report:
            run_some = partial(
                run_chains,
                density,
                draws=more,
                tune=settings.tune,
                cores=cores,
                target_accept=targets[0],
                report=report,
            )
            run = _kept_on_their_modes(run_some, modes, seeds, settings.chains)
        seconds = time.perf_counter() - began
        kept = _joined(kept, run) if kept else run
        draws = _by_name(density, kept.store)
        if density.complete:
            draws = density.complete(draws, np.random.default_rng(seeds.spawn(1)[0]), cores)
        mixing = Mixing(spec, draws, kept.statistics["diverging"])
        attempts.append(mixing.attempt(targets[0], gradients=run.gradients, seconds=seconds))

        can_restart = mixing.divergences > 0 and len(targets) > 1
        has_room = settings.draws is None and wanted < MOST_DRAWS and 2 * wanted * stored <= MOST_VALUES
        is_split = modes.strays(kept.statistics["lp"]).any() or (modes.is_rough and mixing.r_hat > 1.2)
        can_go_on = can_restart or (has_room and not mixing.has_mixed)
        next_work = run.gradients * (settings.tune + wanted) / (settings.tune + more) * SMALLER_STEPS**can_restart
        is_spent = sum(attempt["gradients"] for attempt in attempts) + next_work > budget
        if is_spent or not can_go_on or (is_split and not can_restart):
            problems = modes.problems(kept.statistics["lp"], mixing.r_hat <= HIGHEST_R_HAT)
            problems += mixing.problems(steps_can_shrink=targets[0] < TARGETS[-1])
            problems += [_spent(attempts)] if is_spent and can_go_on else []
            return Posterior(draws, settings.chains, kept.statistics, mixing.table, attempts, problems, density.seconds)
        if can_restart:
            targets.pop(0)
            kept = None
            console.print(f"{mixing.divergences:,} draws diverged. Starting again with target_accept={targets[0]}.")
        else:
            wanted *= 2
            console.print(f"R-hat is {mixing.r_hat:.3f} and the least ESS {mixing.ess:.0f}.")


def _kept_on_their_modes(run_some: Callable[..., Run], modes: Modes, seeds: np.random.SeedSequence, count: int) -> Run:
    """Run the chains, and rerun any that warm-up's long first steps left on a mode of no weight."""
    metrics = modes.for_chains(count)
    run = run_some(metrics, seeds.spawn(count))
    for _ in range(MOST_RETURNS):
        fallen = np.flatnonzero(modes.fallen(run.statistics["lp"]))
        if not len(fallen):
            break
        again = run_some([metrics[chain] for chain in fallen], seeds.spawn(len(fallen)))
        run.store[fallen] = again.store
        for name, values in again.statistics.items():
            run.statistics[name][fallen] = values
        run = replace(run, gradients=run.gradients + again.gradients)
    return run


def _spent(attempts: list[dict]) -> str:
    gradients = sum(attempt["gradients"] for attempt in attempts)
    return (
        f"No more runs were tried: these took {gradients:,} gradients, and another would pass the limit of automatic "
        "work. Set `draws` and `target_accept` to go further."
    )


def _joined(first: Run, second: Run) -> Run:
    chains, draws, width = first.store.shape
    store = allocate((chains, draws + second.store.shape[1], width))
    np.concatenate([first.store, second.store], axis=1, out=store)
    statistics = {name: np.hstack([values, second.statistics[name]]) for name, values in first.statistics.items()}
    return Run(store, statistics, first.gradients + second.gradients)


def _by_name(density: Density, store: Array) -> Values:
    parts = np.split(store.reshape(-1, store.shape[2]), np.cumsum(list(density.widths.values()))[:-1], axis=1)
    return dict(zip(density.widths, parts, strict=True))
