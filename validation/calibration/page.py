"""The study's results as the blocks of docs/calibration.md."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayes_panels.many.jobs import Record
from validation import report
from validation.calibration.cases import Case
from validation.calibration.replicate import AHEAD, SAMPLER
from validation.calibration.statistics import KEPT, LEVELS, Array, coverage_range, covered, p_value
from validation.report import prose, verdict

ALPHA = 0.01


@dataclass(frozen=True)
class Results:
    """Of one class. A replicate that did not converge stays in, since leaving it out could hide a fault."""

    case: Case
    records: list[Record]

    def stacked(self, key: str) -> Array:
        return np.array([record.value[key] for record in self.records if record.error is None])

    @cached_property
    def ranks(self) -> dict[str, Array]:
        rows = self.stacked("ranks")
        return {name: np.array([row[name] for row in rows]) for name in rows[0]}

    @cached_property
    def p_values(self) -> dict[str, float]:
        return {name: p_value(ranks) for name, ranks in self.ranks.items()}

    @property
    def unconverged(self) -> int:
        return len(self.records) - int(self.stacked("converged").sum())

    @property
    def picture(self) -> str:
        return f"images/calibration_{self.case.key}.png"


def count_tests(classes: list[Results]) -> int:
    return sum(len(own.ranks) for own in classes)


def rank_blocks(classes: list[Results], wrong: Results) -> list[str]:
    tests, rows = count_tests(classes), []
    for own in [*classes, wrong]:
        name, least = min(own.p_values.items(), key=lambda item: item[1])
        outcome = "**rejected**" if least * tests <= ALPHA else "not rejected"
        figures = [f"{least:.2g} (`{name}`)", f"{min(least * tests, 1):.2g}", outcome]
        rows.append([own.case.title, len(own.stacked("converged")), len(own.ranks), *figures])
    below = sum(p < 0.05 for own in classes for p in own.p_values.values())
    ((label, prior),) = wrong.case.misstated.items()
    return [
        "## Ranks",
        "A class is rejected if the ranks of any of its quantities are not uniform.",
        report.table(["Class", "Replicates", "Tests", "Least p-value", "Adjusted", f"At {ALPHA:.0%}"], rows),
        prose(
            f"""The truth is ranked among {KEPT} evenly spaced posterior draws. The adjustment is Bonferroni's, for the
            {tests} tests of the classes that should pass. Before it, {below} of them are below 0.05, where chance gives
            {0.05 * tests:.1f}. The last row should be rejected: its `{label}` is drawn from
            `{wrong.case.priors[label]}` and fitted with `{prior}`."""
        ),
    ]


def coverage_blocks(classes: list[Results]) -> list[str]:
    groups = {own.case.title: [own] for own in classes} | {"All": classes}
    figures, rows, outside, ranges = len(groups) * len(LEVELS) * len(AHEAD), [], 0, {}
    for title, members in groups.items():
        pit, inside = (np.concatenate([own.stacked(key) for own in members]) for key in ("pit", "inside"))
        cells, met = [], True
        for at, level in enumerate(LEVELS):
            low, high = ranges.setdefault((len(pit), level), coverage_range(len(pit), level, 0.05))
            widest = coverage_range(len(pit), level, 0.05 / figures)
            for share, printed in zip(covered(pit, level).mean(axis=0), inside[:, at].mean(axis=0), strict=True):
                stray = not low <= share <= high
                outside, met = outside + stray, met and widest[0] <= share <= widest[1]
                cells.append(f"{share:.1%}{' †' * stray} ({printed:.0%})")
        rows.append([title, *cells, verdict(met)])
    header = ["Class", *(f"{level:.0%}, step {step}" for level in LEVELS for step in AHEAD), "Within error"]
    spans = "; ".join(f"{low:.1%} to {high:.1%} for {n:,} at {level:.0%}" for (n, level), (low, high) in ranges.items())
    return [
        "## Forecast coverage",
        "Intervals of the held-back steps should hold them at their stated rate.",
        report.table(header, rows),
        prose(
            """Each replicate gives one outcome for each column: the first unit's, so many steps after the fitted
            data. A discrete outcome on the edge of an interval is covered at random, so that exact intervals have
            exactly their level. In brackets is the coverage of the intervals that `summary()` prints, which include
            both ends and so cover more for discrete outcomes. Unordered categories count as their codes."""
        ),
        prose(
            f"""A † marks a figure outside its own 95% Monte Carlo range ({spans}). There are {outside} among {figures},
            where chance gives up to {0.05 * figures:.1f}. The last column uses the range that holds all {figures} at
            once, 95 times in 100."""
        ),
    ]


def convergence_blocks(classes: list[Results]) -> list[str]:
    rows = []
    for title, members in ({own.case.title: [own] for own in classes} | {"All": classes}).items():
        records = [record for own in members for record in own.records]
        failing, again = (
            sum(own.unconverged for own in members),
            sum((m.stacked("attempts") > 1).sum() for m in members),
        )
        share, errors = failing / len(records), sum(record.error is not None for record in records)
        seconds = report.duration(float(np.median([record.seconds for record in records])))
        cells = [f"{failing} ({share:.1%})", errors, f"{again / len(records):.0%}"]
        rows.append([title, *cells, seconds])
    header = [
        "Class",
        "Not converged",
        "Of those, errors",
        "Sampled on",
        "Median time",
    ]
    minutes = sum(record.seconds for own in classes for record in own.records) / 60
    return [
        "## Convergence",
        "Fits at these settings should converge by themselves.",
        report.table(header, rows),
        prose(
            f"""To save time, each fit has {SAMPLER["chains"]} chains with {SAMPLER["tune"]} warm-up draws, where the
            defaults are 4 and 1,000. The rest is the default, so a fit [samples on](posterior.md#convergence) until it
            meets the usual test. Replicates that never met it stay in the tables above; one that raised an error has
            nothing to add to them. The replicates took {minutes:.0f} minutes in all, each on one core. That is no
            benchmark: the machine need not be idle."""
        ),
    ]


def class_blocks(own: Results) -> list[str]:
    case = own.case
    picture = f"![Rank plots: {case.title}]({own.picture})"
    if case.misstated:
        return [f"### {case.title}", picture]
    size = f"{case.steps} steps" + f" of {case.units} units" * (case.units > 1)
    size += f", of which {len(case.missed)} have no row" * bool(case.missed)
    return [
        f"### {case.title}",
        f"`{case.formula}`, family `{case.family}`, {size}.",
        report.table(["Label", "Prior"], ([f"`{label}`", f"`{prior}`"] for label, prior in case.priors.items())),
        picture,
    ]


def blocks(classes: list[Results], wrong: Results) -> list[str]:
    return [
        *rank_blocks(classes, wrong),
        *coverage_blocks(classes),
        *convergence_blocks(classes),
        "## The classes",
        *(block for own in [*classes, wrong] for block in class_blocks(own)),
        "## The command",
    ]
