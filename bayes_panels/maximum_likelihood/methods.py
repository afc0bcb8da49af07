"""Which maximum-likelihood methods fit which models, and running one."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from bayes_panels.compat import available_cores
from bayes_panels.conventions import FIRST
from bayes_panels.errors import InputError, listing, suggest, whole
from bayes_panels.kernels.row import EXPECTED, OBSERVED
from bayes_panels.maximum_likelihood.agq import LEAST_FOR_HESSIAN, check_points, fit_quadrature, ladder
from bayes_panels.maximum_likelihood.approximations import checked_by_quadrature, fit_ep, fit_laplace, fit_with_feedback
from bayes_panels.maximum_likelihood.clusters import BESIDE_FEEDBACK, can_integrate, sole_group
from bayes_panels.maximum_likelihood.collapsed import Collapsed, fit_collapsed
from bayes_panels.maximum_likelihood.direct import Direct
from bayes_panels.maximum_likelihood.em import fit_em, fits_em
from bayes_panels.maximum_likelihood.estimate import Conditional, Draw, Estimate, higher
from bayes_panels.maximum_likelihood.exact import Exact, fit_exact
from bayes_panels.maximum_likelihood.irregular import with_reasons
from bayes_panels.maximum_likelihood.job import Job
from bayes_panels.maximum_likelihood.laplace import Laplace, LaplaceWithFeedback, Propagated
from bayes_panels.maximum_likelihood.likelihood import Likelihood
from bayes_panels.maximum_likelihood.mcem import fit_mcem
from bayes_panels.maximum_likelihood.monte_carlo import MonteCarlo
from bayes_panels.maximum_likelihood.quadrature import Quadrature
from bayes_panels.maximum_likelihood.search import Search
from bayes_panels.maximum_likelihood.uncentre import as_written
from bayes_panels.model.centred import Centred
from bayes_panels.model.condensed import condensed, for_search
from bayes_panels.model.specification import Specification
from bayes_panels.parameters.backend import Values
from bayes_panels.surroundings import one_blas_thread
from bayes_panels.terms.traits import can_centre

INFORMATION = {"observed": OBSERVED, "expected": EXPECTED}
QUADRATURE_PASSES = 10  # Each node takes so many passes over the rows, with those that find the modes.


@dataclass(frozen=True)
class Method:
    purpose: str
    fits: Callable[[Specification], bool]
    run: Callable[..., Estimate]
    options: Mapping[str, Any] = field(default_factory=dict)


def _direct(job: Job, information: str = "observed") -> Estimate:
    if information not in INFORMATION:
        raise InputError(f"`information` must be 'observed' or 'expected'; got {information!r}.")
    if information == "expected" and not (job.spec.family.is_exponential or job.spec.family.has_levels):
        raise InputError(f"The expected information of the {job.spec.family.name} family is not known. Use 'observed'.")
    scoring = job.method == "scoring"
    likelihood = Direct(job.spec, steps=EXPECTED if scoring else OBSERVED, errors=INFORMATION[information])

    def fit(start: Values) -> Estimate:
        # Scoring converges only linearly, so a small step says less about the distance left.
        search = Search(likelihood, start, job.max_iterations).run(1e-11 if scoring else 1e-9)
        return search.finish(job.method, information=information)

    return job.highest(fit, lambda: Direct(job.spec))


def _quadrature(job: Job, points: int | None, cores: int | None = None) -> Estimate:
    term = sole_group(job.spec)
    assert term
    check_points(job.spec, term, points)
    likelihood = Quadrature(job.spec, term, available_cores() if cores is None else whole(cores, "cores"))

    def with_few_points() -> Quadrature:
        likelihood.use(min(likelihood.points, 3), second=likelihood.points >= 3)
        return likelihood

    def fit(start: Values) -> Estimate:
        return fit_quadrature(likelihood, job.method, points, start, job.max_iterations)

    return job.highest(fit, with_few_points, QUADRATURE_PASSES * 3**term.width)


def _laplace(job: Job) -> Estimate:
    if not job.spec.feedback:
        return fit_laplace(job)
    if not sole_group(job.spec):
        return fit_with_feedback(job)
    maximum = _quadrature(job, 1)
    return checked_by_quadrature(maximum) if job.assess else maximum


def _is_collapsed(spec: Specification, method: str) -> bool:
    return method == "reml" or (method == "ml" and spec.is_collapsible)


def _gaussian(job: Job) -> Estimate:
    if not _is_collapsed(job.spec, job.method):
        return _laplace(job) if job.spec.latent else _direct(job)
    likelihood = Collapsed(job.spec, job.method == "reml")
    fit = partial(fit_collapsed, likelihood, job.method)
    return job.best(likelihood, fit, job.overriding(job.nearby or likelihood.start()))


def _em(job: Job) -> Estimate:
    return fit_em(job.spec, job.start(), job.max_iterations)


def _exact(job: Job) -> Estimate:
    likelihood = Exact(job.spec)
    return fit_exact(likelihood, job.start(likelihood.best_start), job.max_iterations)


def _mcem(job: Job, seed: int, tolerance: float, max_sample: int) -> Estimate:
    if not isinstance(tolerance, int | float) or not 0 < tolerance <= 1:
        raise InputError(f"`tolerance` is in standard errors, above 0 and at most 1; got {tolerance!r}.")
    chain = MonteCarlo(job.spec, whole(seed, "seed", 0))
    largest = whole(max_sample, "max_sample", 100)
    return fit_mcem(chain, job.start(chain.best_start), job.max_iterations, tolerance, largest, job.centred.jacobian)


def _fits_mcem(spec: Specification) -> bool:
    family = spec.family
    return spec.sole_path is not None and family.is_log_concave and family.discrete and not family.parameter_links


def _fits_laplace(spec: Specification) -> bool:
    return bool(spec.latent) and can_integrate(spec)


# In the order in which `auto` tries them: the most exact first.
METHODS = {
    "ml": Method(
        "the Gaussian family without a formula for sigma",
        lambda spec: spec.family.is_normal and can_integrate(spec),
        _gaussian,
    ),
    "reml": Method(
        "the Gaussian family without glarma(), weights or a formula for sigma",
        lambda spec: spec.family.is_normal and not (spec.feedback or spec.family.is_weighted),
        _gaussian,
    ),
    "newton": Method("models with no latent term", lambda spec: not spec.latent, _direct, {"information": "observed"}),
    "scoring": Method("models with no latent term", lambda spec: not spec.latent, _direct, {"information": "observed"}),
    "exact": Method(
        "one ar1() term in the main formula and no other dependence", lambda spec: spec.sole_path is not None, _exact
    ),
    "agq": Method(
        "the effects of one group, with or without glarma() within its levels, and with no epidemic()",
        lambda spec: sole_group(spec) is not None,
        _quadrature,
        {"points": None, "cores": None},
    ),
    "laplace": Method("latent terms, but no latent process beside glarma()", _fits_laplace, _laplace),
    "ep": Method("latent terms without glarma()", lambda spec: bool(spec.latent) and not spec.feedback, fit_ep),
    "mcem": Method(
        "one ar1() term in the bernoulli, binomial or poisson family",
        _fits_mcem,
        _mcem,
        {"seed": 0, "tolerance": 0.1, "max_sample": 100_000},
    ),
    "em": Method("unit effects, trend(), seasonal() and dynamic()", fits_em, _em, {"max_iterations": 1000}),
}


def choose_method(spec: Specification, method: str) -> str:
    able = [name for name, candidate in METHODS.items() if candidate.fits(spec)]
    instead = f"The methods that can fit it are: {listing(able, 9)}."
    if not able:
        instead = f"Maximum likelihood fits glarma() {BESIDE_FEEDBACK}. Use the posterior, fit()."
    if method == "auto" and able:
        group = sole_group(spec)
        return "laplace" if able[0] == "agq" and group and len(ladder(spec, group)) < 2 else able[0]
    if method == "auto":
        raise InputError(instead)
    if not isinstance(method, str) or method not in METHODS:
        raise InputError(f"There is no method {method!r} for this model. {instead}")
    if method not in able:
        raise InputError(f"The method {method!r} is for {METHODS[method].purpose}, not for this model. {instead}")
    return method


def estimate(
    spec: Specification,
    method: str,
    options: Mapping[str, Any],
    *,
    scatter: bool = True,
    nearby: Values | None = None,
    assess: bool = True,
    known_modes: Sequence[Values] = (),
) -> Estimate:
    spec.require_variation()
    if spec.empty_levels:
        raise InputError(
            f"The level {listing(spec.empty_levels)} of {spec.response!r} never occurs, so the likelihood has no "
            "maximum. Leave it out of `levels`, or use the posterior."
        )
    name = choose_method(spec, "agq" if method == "auto" and "points" in options else method)
    settings = {"start": None, "max_iterations": 200, **METHODS[name].options}
    for option in options.keys() - settings.keys():
        raise InputError(f"The method {name!r} has no option {option!r}. {suggest(option, settings, 'options')}")
    settings |= options
    start = settings.pop("start")
    most = whole(settings.pop("max_iterations"), "max_iterations")
    centred = Centred(for_search(spec), fixed=True)
    nearby = nearby and centred.to_centred(nearby)
    with np.errstate(all="ignore"), one_blas_thread():
        job = Job(centred, name, {} if start is None else start, most, scatter, nearby, method == "auto", assess)
        job = replace(job, known_modes=tuple(map(centred.to_centred, known_modes)))
        maximum = METHODS[name].run(job, **settings)
        if spec.family.additions and maximum.irregular and start is None:
            # A part of the mean that a long step has taken to zero is too flat there to come back.
            maximum = higher(maximum, METHODS[name].run(replace(job, nearby=maximum.values_inside()), **settings))
        maximum = replace(as_written(maximum, centred), other_modes=tuple(map(centred.to_written, maximum.other_modes)))
    maximum = replace(maximum, problems=with_reasons(maximum), spec=condensed(spec))
    kept = {key: np.array(value).item() for key, value in options.items() if key not in ("start", "cores")}
    return replace(maximum, details=maximum.details | {"options": kept}) if kept else maximum


def conditional_of(maximum: Estimate) -> Conditional:
    """Return the distribution of the latent terms given the data, at the estimates."""
    spec, values = maximum.spec, maximum.values
    is_nearly_singular = any(term.is_nearly_singular(values) for term in filter(can_centre, spec.latent))
    if spec.formula.conventions == FIRST or not is_nearly_singular:
        return likelihood_of(maximum).conditional(values)
    centred = Centred(spec, fixed=False)
    values = centred.to_centred(values)
    latent = likelihood_of(replace(maximum, spec=centred.spec)).conditional(values)

    def written(x: Values) -> Values:
        moved = centred.to_written(values | x)
        return {name: moved[name] for name in x}

    def drawing(draw: Draw) -> Draw:
        return lambda rng, count: written(draw(rng, count))

    sd = {term.name: latent.sd[term.name] for term in spec.latent if not can_centre(term)}
    with_fixed = latent.draw_with_fixed and drawing(latent.draw_with_fixed)
    return Conditional(written(latent.mean), sd, drawing(latent.draw), latent.spreads, with_fixed)


def likelihood_of(maximum: Estimate) -> Likelihood:
    """Make an estimate's likelihood afresh, so that a fit gives the same latent terms before and after it is saved."""
    spec, method = maximum.spec, maximum.method
    if _is_collapsed(spec, method) and not maximum.cluster:  # Its draws of beta would have the model's own errors.
        return Collapsed(spec, method == "reml")
    if not spec.latent:
        return Direct(spec)
    if method == "mcem":
        return MonteCarlo(spec, maximum.details["seed"])
    if "grid_level" in maximum.details:
        return Exact(spec, maximum.details["grid_level"])
    if method != "agq" and not spec.feedback:
        return Propagated(spec) if method == "ep" else Laplace(spec)
    if not (term := sole_group(spec)):
        return LaplaceWithFeedback(spec)
    likelihood = Quadrature(spec, term, available_cores())
    points = maximum.details.get("points", 1)
    likelihood.use(points, second=points >= LEAST_FOR_HESSIAN)
    return likelihood
