"""Does the model reproduce the dependence in the data? Statistics of the responses beside those of replicates."""

from collections.abc import Callable, Collection, Iterable
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_panels.checks.autocorrelation import Lags
from bayes_panels.data.frames import encode
from bayes_panels.errors import InputError, listing, warn
from bayes_panels.forecast.paths import replicate
from bayes_panels.forecast.responses import warn_of_explosions
from bayes_panels.model.specification import Specification
from bayes_panels.parameters.backend import Array, Values

MOST_LAGS, MOST_REPEATED, MOST_BINS = 1000, 500_000, 30
CLEAR = 0.01  # Among so many figures, only a p-value below this is news.
# These are the statistics' names, and their values as [data set, statistic] with the observed data first.
Statistics = tuple[pd.DataFrame, Array]


class Replicates(NamedTuple):
    y: Array  # This is [data set, observed row]: the data, and then each replicate.
    pearson: Array  # This is [draw, 2]: the statistic of the data, and that of a replicate.


def applicable(spec: Specification) -> list[str]:
    family = spec.family
    binary = (family.bounded and (spec.trials_or_se[spec.observed] == 1).all()) or family.predictors == 1
    ordered = not family.is_nominal
    counts = family.discrete and not family.predictors and not binary
    suits = (binary, ordered or binary, True, counts or family.support.has_mass_at_zero, counts, ordered and not binary)
    return [kind for kind, suited in zip(CHECKS, suits, strict=True) if suited]


def with_rows_repeated(spec: Specification) -> Specification:
    """Return the model with each row repeated as often as its weight says, so that it is simulated as often."""
    if not spec.formula.weights:
        return spec
    weights = spec.weights[spec.observed]
    if (weights % 1).any() or weights.sum() > MOST_REPEATED:
        raise InputError(
            f"This check simulates each row as often as its weight, so weights({spec.formula.weights.text}) must be "
            f"whole numbers with a sum of at most {MOST_REPEATED:,}. Use pit() or validate(), which take any weights."
        )
    return spec.given(spec.y, np.repeat(spec.observed, weights.astype(np.int64)))


def replicates(
    spec: Specification, batches: Iterable[Values], rng: np.random.Generator, kinds: Collection[str]
) -> Replicates:
    """Simulate what these kinds of check need.

    Stationary paths are drawn afresh. The fitted ones have followed the data, and would pass any check.
    """
    fresh = [term for term in spec.latent if term.is_stationary]
    pearson_rng = rng.spawn(1)[0]
    responses, pearson = [], []
    for draws in batches:
        responses.append(replicate(spec, draws | {term.name: term.draw(draws, rng) for term in fresh}, rng))
        if "dispersion" in kinds:
            pearson.append(_pearson_pairs(spec, draws, pearson_rng))
    y = np.concatenate(responses)
    warn_of_explosions(spec, y, "replicated data sets")
    is_whole = ~np.isnan(y).any(axis=1)
    if not is_whole.any():
        raise InputError("Every replicated data set exploded, so the model cannot reproduce these data.")
    data_sets = np.vstack([spec.y[spec.observed], y[is_whole]])
    return Replicates(data_sets, np.concatenate(pearson)[is_whole] if pearson else np.zeros((0, 2)))


def _pearson_pairs(spec: Specification, draws: Values, rng: np.random.Generator) -> Array:
    """Return Pearson's statistic of the data and of new responses, both about each draw's own conditional means.

    A mean over the draws would lie nearer to the data than to any replicate, since the latent terms follow the data.
    """
    family = spec.family
    row = spec.row_at(draws, spec.eta(draws)[:, spec.observed], spec.observed)
    with np.errstate(all="ignore"):
        mean, variance = family.mean(row), np.maximum(family.variance(row), 1e-300)
        responses = spec.y[spec.observed], family.draw(row, rng)
        return np.column_stack([((y - mean) ** 2 / variance).mean(axis=1) for y in responses])


def require_applicable(spec: Specification, kind: str) -> None:
    if kind not in applicable(spec):
        reason = ": the lorelogram needs outcomes of 0 or 1" if kind == "lorelogram" else ""
        raise InputError(
            f"There is no check {kind!r} for the response {spec.response} of the {spec.family.name} family{reason}. "
            f"Its checks are: {listing(applicable(spec))}."
        )


def check(spec: Specification, kind: str, replicated: Replicates, lags: int, prob: float) -> pd.DataFrame:
    table, values = CHECKS[kind](spec, replicated, lags)
    seen, others = values[0], values[1:]
    lower, upper = np.quantile(others, [(1 - prob) / 2, (1 + prob) / 2], axis=0)
    tail = np.minimum((others <= seen).sum(axis=0), (others >= seen).sum(axis=0))
    figures = {"observed": seen, "mean": others.mean(axis=0), "lower": lower, "upper": upper}
    figures |= {"p_value": np.minimum(2 * (tail + 1) / (len(others) + 1), 1), "flag": (seen < lower) | (seen > upper)}
    table = pd.DataFrame(figures, table.index).join(table)
    if advice := _advice(spec, kind, table):
        table.attrs["advice"] = advice
    return table


def _on_one_scale(pairs: Array) -> Array:
    """Return the data's typical statistic, and then each replicate's, scaled to keep its ratio to the data's."""
    of_data, of_replicates = np.nan_to_num(pairs, nan=1.0).clip(1e-100, 1e100).T
    return np.median(of_data) * np.append(1.0, of_replicates / of_data)


def _advice(spec: Specification, kind: str, table: pd.DataFrame) -> str | None:
    is_above = (table["observed"] > table["mean"])[table["p_value"] < CLEAR]
    fault = None
    if kind == "zeros" and len(is_above):
        fault = "more zeros" if is_above.all() else "fewer zeros"
    elif kind == "dispersion" and is_above.any():
        fault = "more spread"
    remedy = spec.family.remedies.get(fault or "")
    return remedy and f"The data have {fault} than the model allows. Try {remedy}."


def _series(spec: Specification) -> tuple[Array, Array]:
    """Return each observed row's series and time. A series is a unit, or else a group that has one row at a time."""
    rows, observed = spec.rows, spec.observed
    if not rows.unit and (rows.gaps == 0).any():
        for name in (name for term in spec.latent for name in term.grouping):
            codes = encode(rows.labels(name)).codes
            if not pd.Series(codes + 1j * rows.position).duplicated().any():
                return codes[observed], rows.position[observed]
    return rows.series[observed], rows.position[observed]


def _lags(spec: Specification, most: int) -> tuple[Lags, pd.DataFrame]:
    if most > MOST_LAGS:
        raise InputError(f"`lags` is {most:,}; the limit is {MOST_LAGS:,}.")
    lags = Lags(*_series(spec), most)
    steps = f"steps of {spec.rows.axis.step_name} apart"
    if not lags.pairs.any():
        raise InputError(f"No two responses of a unit lie 1 to {most} {steps}. Raise `lags`, or set `step=`.")
    if not lags.pairs.all():
        warn(f"No two responses lie {listing(lags.lags[lags.pairs == 0])} {steps}, so those lags are left out.")
    return lags, pd.DataFrame({"pairs": lags.pairs}, pd.Index(lags.lags, name="lag"))[lags.pairs > 0]


def _shares(spec: Specification, y: Array) -> Array:
    return y / spec.trials_or_se[spec.observed] if spec.family.bounded else y


def _lorelogram(spec: Specification, replicated: Replicates, most_lags: int) -> Statistics:
    lags, table = _lags(spec, most_lags)
    cells = lags.tables(replicated.y)[..., lags.pairs > 0]
    empty = (cells == 0).any(axis=0)
    if empty[0].any():
        warn(
            f"At lag {listing(table.index[empty[0]])} one of the four pairs of outcomes never occurs, so the odds "
            "ratio is 0 or infinite. Half a pair is added to each cell there, as in replicates with an empty cell."
        )
    return table.assign(empty_cell=empty[0]), np.tensordot([1, -1, -1, 1], np.log(cells + empty / 2), 1)


def _autocorrelation(spec: Specification, replicated: Replicates, most_lags: int) -> Statistics:
    shares = _shares(spec, replicated.y)
    if not np.ptp(shares[0]):
        raise InputError(f"The response {spec.response} is constant, so it has no autocorrelation.")
    lags, table = _lags(spec, most_lags)
    # A constant replicate shows no dependence.
    return table, np.nan_to_num(lags.correlations(shares)[:, lags.pairs > 0])


def _named(statistics: dict[str, Array]) -> Statistics:
    return pd.DataFrame(index=pd.Index(statistics, name="statistic")), np.column_stack(list(statistics.values()))


def _runs(spec: Specification, replicated: Replicates, most_lags: int) -> Statistics:
    """Count runs of one outcome or category, or of responses on one side of the median. A gap ends a run."""
    series, position = _series(spec)
    order = np.lexsort((position, series))
    steps = np.where(np.diff(series[order]) == 0, np.diff(position[order]), np.inf)
    if (steps == 0).any():
        raise InputError("Runs need one row at each time in a series. Name the series with `unit=`.")
    if not (joined := steps < 1.5).any():
        raise InputError(f"No two responses lie one step of {spec.rows.axis.step_name} apart. Set `step=`.")
    binary = "lorelogram" in applicable(spec)
    y = _shares(spec, replicated.y)[:, order]
    if not (binary or spec.family.predictors):
        middle = np.median(y[0])
        y = y > middle if middle < y[0].max() else y >= middle
    goes_on = joined & (y[:, 1:] == y[:, :-1])
    places = np.arange(1, len(order))
    lengths = places - np.maximum.accumulate(np.where(goes_on, 0, places), axis=1) + 1
    statistics = {"runs": len(order) - goes_on.sum(axis=1), "longest run": lengths.max(axis=1)}
    for outcomes in (pattern for length in (2, 3) for pattern in product((1, 0), repeat=length) if binary):
        count = len(order) - len(outcomes) + 1
        matches = y[:, :count] == outcomes[0]
        for at, outcome in enumerate(outcomes[1:]):
            matches &= joined[at : at + count] & (y[:, at + 1 : at + 1 + count] == outcome)
        statistics["-".join(map(str, outcomes))] = matches.sum(axis=1)
    return _named(statistics)


def _zeros(spec: Specification, replicated: Replicates, most_lags: int) -> Statistics:
    return _named({"zeros": (replicated.y == 0).sum(axis=1)})


def _rootogram(spec: Specification, replicated: Replicates, most_lags: int) -> Statistics:
    """Count how often each value occurs. Large counts share bins of even width in their root; the last is open."""
    top = max(np.quantile(replicated.y[0], 0.995, method="higher"), 1) + 1
    firsts = np.arange(top + 1) if top < MOST_BINS else np.unique(np.ceil(np.linspace(0, top**0.5, MOST_BINS) ** 2))
    bins = np.searchsorted(firsts, replicated.y, side="right") - 1
    frequencies = np.array([np.bincount(of_data_set, minlength=len(firsts)) for of_data_set in bins])
    table = pd.DataFrame({"up_to": np.append(firsts[1:] - 1, np.inf)}, pd.Index(firsts.astype(np.int64), name="count"))
    return table, frequencies


def _dispersion(spec: Specification, replicated: Replicates, most_lags: int) -> Statistics:
    shares, pearson = _shares(spec, replicated.y), _on_one_scale(replicated.pearson)
    return _named({"variance": shares.var(axis=1), "Pearson": pearson, "largest": shares.max(axis=1)})


CHECKS: dict[str, Callable[[Specification, Replicates, int], Statistics]] = {
    "lorelogram": _lorelogram,
    "autocorrelation": _autocorrelation,
    "runs": _runs,
    "zeros": _zeros,
    "rootogram": _rootogram,
    "dispersion": _dispersion,
}
