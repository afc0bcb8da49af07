"""The study's results as the table of docs/calibration.md."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayes_panels.many.jobs import Record
from validation.calibration.cases import Case
from validation.calibration.replicate import AHEAD, OPTIONS
from validation.calibration.statistics import KEPT, Array, coverage_range, covered, p_value
from validation.helpers import report
from validation.helpers.report import prose

ALPHA, LEVEL = 0.01, 0.9


@dataclass(frozen=True)
class Results:
    """Of one class by one method. A replicate that warned stays in, since leaving it out could hide a fault."""

    case: Case
    method: str
    records: list[Record]

    def stacked(self, key: str) -> Array:
        return np.array([record.value[key] for record in self.records if record.error is None])

    @cached_property
    def p_values(self) -> dict[str, float]:
        rows = self.stacked("ranks")
        return {name: p_value(np.array([row[name] for row in rows])) for name in rows[0]}


def _row(own: Results, tests: int, figures: int) -> list[object]:
    name, least = min(own.p_values.items(), key=lambda item: item[1])
    adjusted = f"{min(least * tests, 1):.2g}" + ", **rejected**" * (least * tests <= ALPHA)
    pit = own.stacked("pit")
    low, high = coverage_range(len(pit), LEVEL, 0.05 / figures)
    shares = [f"{share:.0%}" + " **†**" * (not low <= share <= high) for share in covered(pit, LEVEL).mean(axis=0)]
    errors = len(own.records) - len(pit)
    warned = f"{len(pit) - own.stacked('converged').sum()}" + f", and {errors} failed" * bool(errors)
    return [own.case.title, f"`{own.method}`", len(pit), f"{least:.2g} (`{name}`)", adjusted, ", ".join(shares), warned]


def blocks(results: list[Results], version: str) -> list[str]:
    right = [own for own in results if not own.case.misstated]
    p_values = np.array([p for own in right for p in own.p_values.values()])
    wrong = next(own.case for own in results if own.case.misstated)
    ((label, prior),) = wrong.misstated.items()
    header = ["Class", "Method", "Replicates", "Least p-value", "Adjusted", f"{LEVEL:.0%} forecasts", "Warned"]
    return [
        f"These are the results of version {version}.",
        report.table(header, (_row(own, len(p_values), len(AHEAD) * len(right)) for own in results)),
        prose(
            f"""The truth is ranked among {KEPT} evenly spaced draws. The adjustment is Bonferroni's, for the
            {len(p_values)} tests of the classes that should pass, and rejects at {ALPHA:.0%}. Before it,
            {(p_values < 0.05).sum()} of them are below 0.05, where chance gives {0.05 * len(p_values):.1f}. The last
            class should be rejected: its `{label}` is drawn from `{wrong.priors[label]}` and fitted with `{prior}`."""
        ),
        prose(
            f"""The forecasts' coverage is that of the first unit, {AHEAD[0]} and {AHEAD[1]} steps ahead. A discrete
            outcome on the edge of an interval is covered at random. A † marks a figure outside the range that chance
            would keep them all in, 95 times in 100. To save time, the sampler has {OPTIONS["nuts"]["chains"]} chains
            with {OPTIONS["nuts"]["tune"]} warm-up draws, and the approximation {OPTIONS["approximate"]["draws"]}
            draws. Fits that warned stay in the table."""
        ),
    ]
