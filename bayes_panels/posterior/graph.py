"""The PyMC model, in three forms with one posterior.

- plain: the definition. Latent terms are non-centred, and recursions are scans.
- tuned: latent terms and fixed effects are whitened together, and recursions are kernels.
- the sampler's: tuned, with the observed variable's log-density fused into those kernels; or, for the Gaussian
  family, collapsed to the variances.
"""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from bayes_panels.families.base import shared_values
from bayes_panels.kernels import ops
from bayes_panels.model.centred import Centred
from bayes_panels.model.merged import merged
from bayes_panels.model.specification import Specification
from bayes_panels.parameters.backend import NUMPY, Tensors
from bayes_panels.parameters.prior import Prior
from bayes_panels.posterior.approximation import GaussianApproximation, typical_information
from bayes_panels.posterior.backend import GraphBackend, SamplerBackend, by_kind
from bayes_panels.posterior.chain_form import chain_form
from bayes_panels.posterior.collapsed import collapse
from bayes_panels.posterior.observed import observe
from bayes_panels.posterior.pilot import approximate_likelihood
from bayes_panels.posterior.records import eta_dims


def build_model(spec: Specification, *, plain: bool) -> pm.Model:
    xp = GraphBackend(plain)
    spec = Centred(spec, fixed=False, priors=True).spec
    with pm.Model(coords=eta_dims(spec)) as model:
        values, base = _plain_base(spec, xp) if plain else _tuned_base(spec, xp)
        shape = (spec.family.channels, len(spec.observed))
        channels = base.reshape(shape)
        eta = channels[0]
        if spec.feedback and not plain:
            eta = _feedback(spec, xp, values, base)[1].reshape(shape)[0]
        elif spec.family.predictors:
            eta = (channels[:1] + channels[1:]).T
        order = np.argsort(spec.rows.order[spec.observed])
        sides = {name: channels[at][order] for at, name in enumerate(spec.family.by_row, 1)}
        observe(spec, xp, values, eta[order], sides, spec.outcomes[order])
    return model


def build_for_sampler(spec: Specification) -> tuple[pm.Model, SamplerBackend]:
    centred = Centred(spec, fixed=False, priors=True)
    model, xp = _build_for_sampler(merged(centred.spec))
    if centred.differs:
        complete = xp.complete or (lambda draws, rng, cores: draws)
        xp.complete = lambda draws, rng, cores: centred.to_written(complete(draws, rng, cores))
    return model, xp


def _build_for_sampler(spec: Specification) -> tuple[pm.Model, SamplerBackend]:
    xp = SamplerBackend()
    with pm.Model(check_bounds=False, model=None) as model:
        if collapsed := collapse(spec):
            collapsed.add_to_graph(xp)
            return model, xp
        values, base = _tuned_base(spec, xp)
        if spec.feedback:
            loglik = _feedback(spec, xp, values, base)[0]
        else:
            loglik = ops.independent(base, shared_values(spec.family, xp, values), *_response(spec, xp))[0]
        xp.potential("likelihood", loglik[0])
    return model, xp


def _response(spec: Specification, xp: GraphBackend) -> tuple[TensorVariable, TensorVariable]:
    return xp.address(spec.family.source(spec.feedback.residuals if spec.feedback else None)), xp.data(spec.outcomes)


def _feedback(
    spec: Specification, xp: GraphBackend, values: Tensors[TensorVariable], base: TensorVariable
) -> list[TensorVariable]:
    assert spec.feedback
    coefficients = spec.feedback.coefficients(xp, values)
    layout = map(xp.data, spec.feedback.layout)
    return ops.feedback(base, shared_values(spec.family, xp, values), *coefficients, *_response(spec, xp), *layout)


def _plain_base(spec: Specification, xp: GraphBackend) -> tuple[Tensors[TensorVariable], TensorVariable]:
    """Return the parameters, and eta on the observed rows, channel after channel."""
    values = {parameter.name: xp.parameter(parameter, parameter.start) for parameter in spec.parameters}
    eta = xp.data(spec.channel_offset)
    reach = np.eye(spec.family.channels)
    if "beta" in values:
        eta += pt.stack([pt.dot(spec.design, values["beta"] * mask) for mask in reach[:, spec.fixed.channels]])
    for term in spec.latent:
        values[term.name] = term.plain(xp, values, xp.standard_normal(f"{term.name}_z", term.size))
        xp.keep_term(term, values)
        index, weights, channels = term.effect_slots
        parts = weights[:, spec.observed] * term.effect(xp, values)[index[:, spec.observed]]
        eta += (reach[:, channels, None] * parts).sum(axis=1)
    for driven in reversed(spec.observation_driven):  # Feedback comes last, since its residuals need the whole mean.
        eta = driven.plain(xp, values, eta)
    return values, eta.ravel()


def _tuned_base(spec: Specification, xp: GraphBackend) -> tuple[Tensors[TensorVariable], TensorVariable]:
    beta = spec.fixed.coefficients
    rows = len(spec.observed)
    index = [np.zeros((0, rows))]
    weights = [np.zeros((0, rows))]
    channels = [spec.fixed.channels]
    if spec.latent:
        approximation = approximate_likelihood(spec)
        values = {
            parameter.name: xp.parameter(parameter, approximation.values[parameter.name])
            for parameter in spec.parameters
            if parameter is not beta
        }
        x = _whitened(spec, xp, values, approximation)
        values["beta"] = (
            _whitened_coefficients(spec, xp, values, x, approximation) if len(beta) else xp.data(np.zeros(0))
        )
        # Rows read a term straight from x, or else from its effect, which is appended.
        vectors = [x]
        taken = approximation.system.size
        for term in spec.latent:
            xp.keep_term(term, values)
            slots = term.effect_slots
            places = approximation.system.places[term.name]
            if term.has_effect_map:
                vectors.append(term.effect(xp, values))
                places = taken + np.arange(term.effect_size)
                taken = taken + term.effect_size
            index.append(places[slots.places[:, spec.observed]])
            weights.append(slots.weights[:, spec.observed])
            channels.append(slots.channels)
        x = pt.concatenate(vectors) if len(vectors) > 1 else x
    else:
        values = {parameter.name: xp.parameter(parameter, parameter.start) for parameter in spec.parameters}
        x = xp.data(np.zeros(0))
    latent = np.concatenate(index).astype(np.uint32), np.concatenate(weights)
    coefficients = values["beta"] if len(beta) else xp.data(np.zeros(0))
    columns, offset, epidemic = spec.design.T, spec.channel_offset, spec.epidemic
    if epidemic:  # The log of a coefficient without a formula is its channel's intercept.
        coefficients = pt.concatenate([coefficients, *(pt.log(values[part.name]) for part in epidemic.coefficients)])
        columns = np.vstack([columns, np.ones((len(epidemic.coefficients), rows))])
        channels.insert(1, epidemic.coefficient_channels)
        if not epidemic.decays:
            offset = spec.offset_at({part.name: np.ones(1) for part in epidemic.coefficients})
    eta = ops.predictor(coefficients, x, *map(xp.data, (offset.ravel(), columns, *latent, np.concatenate(channels))))
    if epidemic and epidemic.decays:
        eta = ops.contagion(eta, epidemic.decay_values(xp, values), *map(xp.data, epidemic.arguments))[0]
    return values, eta


def _whitened(
    spec: Specification, xp: GraphBackend, values: Tensors[TensorVariable], approximation: GaussianApproximation
) -> TensorVariable:
    system = approximation.system
    xp.has_blocks = not system.is_whole
    tables, logdet = system.tables(xp, values)
    table = pt.concatenate([*tables, xp.data(approximation.constants)])
    weight = typical_information(xp, spec, values) / xp.data(typical_information(NUMPY, spec, approximation.values))
    linear = xp.data(approximation.linear)
    if spec.feedback and (pool := spec.feedback.pool):
        moved = pool.location(xp, values) - xp.data(pool.location(NUMPY, approximation.values))
        linear -= (moved[:, None] * xp.data(approximation.by_location)).sum(axis=0)
    pattern = approximation.curvature, system.pattern.start, system.pattern.rows, system.entries
    chain = chain_form(*pattern)
    whiten = ops.whiten_chain if chain else ops.whiten
    z, levelling = xp.flat("latent_z", system.size)
    x, change, *_ = whiten(z, table, weight, linear, *map(xp.data, chain or pattern))
    proper = approximation.constants[approximation.constants > 0]
    xp.potential("latent_prior", levelling + change[0] + logdet / 2 + xp.data(np.log(proper).sum() / 2))
    for term in system.terms:
        values[term.name] = x[xp.data(system.places[term.name])]
    for path in (path for path in system.paths if path.name in approximation.level_precision):
        precision = xp.data(approximation.level_precision[path.name])
        xp.potential(f"{path.name}_level", -(precision * path.levels(xp, values) ** 2).sum() / 2)
    return x


def _whitened_coefficients(
    spec: Specification,
    xp: GraphBackend,
    values: Tensors[TensorVariable],
    x: TensorVariable,
    approximation: GaussianApproximation,
) -> TensorVariable:
    """Return the fixed effects. Where the kernel's normal prior is not theirs, add the ratio of the two."""
    beta = spec.fixed.coefficients
    deviation = x[xp.data(approximation.system.latent_size) :]
    base = xp.data(approximation.beta_mean) + deviation
    for path in (path for path in approximation.system.paths if path.name in approximation.tied):
        base += (path.levels(xp, values)[:, None] * xp.data(beta.to_base(path.to_beta))).sum(axis=0)
    for at, members in enumerate(by_kind(beta.priors)):
        priors = [beta.priors[k] for k in members]
        if priors[0].kind != "Normal" or approximation.tied:
            places, sd = xp.data(members), xp.data(approximation.beta_sd[members])
            value, log_slope = _constrain(xp, base[places], priors)
            wanted = pm.logp(getattr(pm, priors[0].kind).dist(**xp.arguments(priors)), value) + log_slope
            xp.potential(f"beta_prior{at}", (wanted - pm.logp(pm.Normal.dist(0, sd), deviation[places])).sum())
            base = pt.set_subtensor(base[places], value)
    value = beta.from_base(xp, base)
    xp.finish(beta, value)
    return value


def _constrain(xp: GraphBackend, free: TensorVariable, priors: list[Prior]) -> tuple[TensorVariable, TensorVariable]:
    """Return `Support.constrain` as a graph, with the log of its slope."""
    lower, upper = np.array([prior.support for prior in priors], float).T
    if np.isfinite(lower[0]) and np.isfinite(upper[0]):
        width = xp.data(upper - lower)
        return xp.data(lower) + width * pt.sigmoid(free), pt.log(width) - pt.softplus(free) - pt.softplus(-free)
    if np.isfinite(lower[0]):
        return xp.data(lower) + pt.exp(free), free
    return (xp.data(upper) - pt.exp(free), free) if np.isfinite(upper[0]) else (free, 0.0)
