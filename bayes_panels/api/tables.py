"""The tables of a fit. Their arguments are those of the methods of `Result`."""

import numpy as np
import pandas as pd

from bayes_panels.api.arguments import choice, generator, share
from bayes_panels.api.inference import Inference
from bayes_panels.checks import dependence
from bayes_panels.checks.shares import variance_shares
from bayes_panels.checks.transfer import lag_weights, varying_groups
from bayes_panels.checks.transmission import dominant_eigenvalues, epidemic_of, mean_parts, part_names
from bayes_panels.data.frames import beside
from bayes_panels.errors import InputError, suggest, whole
from bayes_panels.latent.freedom import Freedom
from bayes_panels.model.draws import averaged, batches, summarise, thinned
from bayes_panels.model.specification import Specification
from bayes_panels.terms.penalised import PenalisedSpline
from bayes_panels.terms.traits import is_smooth

MOST_FORECAST_VALUES = 500_000_000
EDF_DRAWS = 100
MOST_EIGENVALUES, LEAST_EIGENVALUES, EIGENVALUE_WORK = 1000, 100, 1e9
MOST_REPLICATES, LEAST_REPLICATES, REPLICATE_VALUES = 1000, 100, 10_000_000


def limit_values(rows: int, draws: int) -> None:
    """Refuse a forecast or a prediction that would not fit in memory."""
    if rows * draws > MOST_FORECAST_VALUES:
        raise InputError(
            f"{rows:,} rows x {draws:,} draws pass the limit of {MOST_FORECAST_VALUES:,} values. Forecast fewer "
            "rows at a time."
        )


def fitted(fit: Inference, scale: str = "response", kind: str = "conditional") -> pd.Series | pd.DataFrame:
    choice(scale, "scale", ("response", "link"))
    choice(kind, "kind", ("conditional", "fixed", "one_step")[: 2 if fit.spec.family.predictors else 3])
    spec = fit.spec
    if kind == "one_step":
        choice(scale, "scale", ("response",))
        return fit.on_rows(fit.one_step.mean, "fitted")
    centre = averaged(fit.centre) if spec.family.is_normal and not spec.feedback else fit.centre
    total = 0.0
    for draws in batches(centre, spec.width):
        eta = spec.independent().base(draws) if kind == "fixed" else spec.eta(draws)
        if scale == "link" and (thresholds := spec.fixed.coefficients.thresholds):
            eta += draws["beta"][:, None, :thresholds]
        values = spec.family.layout.total(eta) if scale == "link" else spec.family.expectation(spec.row_at(draws, eta))
        total += values.sum(axis=0)
    means = np.asarray(total) / spec.count(centre)
    family = spec.family
    if not family.has_levels:
        return spec.rows.as_series(means, "fitted")
    if scale == "link" and family.ordered and not spec.formula.specific:
        return spec.rows.as_series(means[:, 0], "fitted")
    names = family.levels if scale == "response" else family.predictor_names
    return pd.concat([spec.rows.as_series(column, name) for name, column in zip(names, means.T, strict=True)], axis=1)


def shares(fit: Inference, prob: float) -> pd.DataFrame:
    by_term = variance_shares(fit.spec, thinned(fit.centre, 1000))
    draws = np.column_stack(list(by_term.values()))
    table = pd.DataFrame(summarise(draws, share(prob, "prob")), pd.Index(by_term, name="term"))
    return table if len(draws) > 1 else table[["mean"]]


def smooths_with_edf(spec: Specification) -> list[PenalisedSpline]:
    """Return the model's smooths, and refuse a model for which `edf` has no answer."""
    terms = list(filter(is_smooth, spec.latent))
    if not terms:
        raise InputError("The model has no smooth, such as s(x), so there are no effective degrees of freedom to give.")
    if spec.feedback:
        raise InputError("edf() is not for glarma(), whose feedback changes what a row tells of a curve. Use ar1().")
    return terms


def edf(fit: Inference) -> pd.DataFrame:
    spec, terms = fit.spec, smooths_with_edf(fit.spec)
    freedom, draws = Freedom(spec, terms), thinned(fit.centre, EDF_DRAWS)
    shares = [
        freedom.by_element({name: values[at] for name, values in draws.items()}) for at in range(spec.count(draws))
    ]
    curves = {}
    for term in terms:
        mean_shares = np.mean([by_term[term.name] for by_term in shares], axis=0)
        ends = np.cumsum([piece.width for piece in term.pieces])
        for (label, width, free, _), of_piece in zip(term.pieces, np.split(mean_shares, ends[:-1]), strict=True):
            curves[f"{term.name}[{label}]"] = {"edf": of_piece.sum() + free, "most": width + free}
    return pd.DataFrame(list(curves.values()), pd.Index(curves, name="smooth"))


def epidemic_parts(fit: Inference) -> pd.DataFrame:
    spec = fit.spec
    names = part_names(spec)
    total = sum(mean_parts(spec, draws).sum(axis=0) for draws in batches(fit.centre, spec.width))
    means = np.asarray(total).T / spec.count(fit.centre)
    return pd.concat([spec.rows.as_series(part, name) for name, part in zip(names, means, strict=True)], axis=1)


def dominant_eigenvalue(fit: Inference, prob: float, seed: int) -> pd.DataFrame:
    spec = fit.spec
    work = len(spec.observed) * max(epidemic_of(spec).contacts.distances.nnz, 100)
    count = int(np.clip(EIGENVALUE_WORK // work, LEAST_EIGENVALUES, MOST_EIGENVALUES))
    width = spec.width + len(spec.observed) * len(epidemic_of(spec).contacts.levels) // len(spec.rows.units)
    by_batch = [
        dominant_eigenvalues(spec, draws) for draws in fit.uncertain_batches(generator(seed, "predict"), width, count)
    ]
    fit.warn_of_lost_uncertainty()
    values = np.concatenate([eigenvalues for _, eigenvalues in by_batch])
    table = summarise(values, share(prob, "prob")) | {"above_1": (values > 1).mean(axis=0)}
    if not fit.is_posterior:
        table["mean"] = dominant_eigenvalues(spec, fit.centre)[1][0]
    return pd.DataFrame(table, spec.rows.axis.times(by_batch[0][0]).rename(spec.rows.time or "step"))


def effects(fit: Inference, term: str, prob: float) -> pd.DataFrame:
    latent = fit.spec.latent_term(term)
    fit.warn_of_narrow_bands()
    return beside(
        fit.spec.rows.with_unit_columns(latent.keys),
        pd.DataFrame(fit.latent_summary(latent, share(prob, "prob"))),
    )


def transfer(fit: Inference, covariate: str, by: str | None, prob: float) -> pd.DataFrame:
    spec = fit.spec
    term = None
    by_beta = spec.fixed.by_coefficient(lag_weights(spec, covariate, [spec.fixed.design]))
    if not by_beta.any() and not varying_groups(spec, covariate):
        raise InputError(f"The lags of {covariate} enter only in an interaction, so they have no one curve.")
    keys = pd.DataFrame({"lag": np.arange(1, by_beta.shape[1] + 1)})
    if by is not None:
        groups = varying_groups(spec, covariate)
        if by not in groups:
            raise InputError(
                f"The lags of {covariate} do not vary by {by!r}. {suggest(by, groups, 'groups that they vary by')}"
            )
        term = groups[by]
        keys = term.levels.to_frame(index=False).merge(keys, how="cross")
    fit.warn_of_narrow_bands()
    by_effect = lag_weights(spec, covariate, term.designs if term else [])
    return beside(keys, pd.DataFrame(fit.combinations(by_beta, share(prob, "prob"), term, by_effect)))


def check(fit: Inference, kind: str, lags: int, prob: float, seed: int) -> pd.DataFrame:
    spec = dependence.with_rows_repeated(fit.spec)
    rng = generator(seed, "check")
    dependence.require_applicable(spec, kind)
    lags = whole(lags, "lags")
    prob = share(prob, "prob")
    count = int(np.clip(REPLICATE_VALUES // len(spec.observed), LEAST_REPLICATES, MOST_REPLICATES))
    replicated = dependence.replicates(spec, fit.batches(rng, spec.width, count), rng, [kind])
    return dependence.check(spec, kind, replicated, lags, prob)
