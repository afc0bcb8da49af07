"""Draws of the parameters and the latent values together, from an estimate's normal approximation."""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import linalg, special

from bayes_panels.conventions import SECOND
from bayes_panels.maximum_likelihood.estimate import Conditional, Estimate
from bayes_panels.maximum_likelihood.methods import conditional_of
from bayes_panels.model.centred import Centred
from bayes_panels.parameters.backend import Array, Values
from bayes_panels.parameters.support import REAL

NODES = 12  # The latent values' spread is worked out at so many values of their parameters.
VAGUE = 1.0  # Beyond this standard error on a log or logit scale, moves are taken as on the natural scale.


class Approximation:
    """The parameters are normal on the scale on which they were searched for.

    The latent values' mean follows them to first order. A higher intercept means lower unit effects, and ignoring that
    would count one uncertainty twice.
    """

    def __init__(self, estimate: Estimate) -> None:
        self._centred = Centred(estimate.spec, fixed=False)
        spec = self._spec = self._centred.spec
        values, root = self._centred.centred_with_root(estimate.values, estimate.cov_root)
        self._free = {parameter.name: parameter.unconstrain(values[parameter.name]) for parameter in spec.parameters}
        by_name = spec.unflatten(root[:, root.any(axis=0)].T)
        self._roots = {
            parameter.name: np.linalg.lstsq(
                parameter.jacobian(self._free[parameter.name]), by_name[parameter.name].T, rcond=1e-14
            )[0].T
            for parameter in spec.parameters
        }
        self._size = int(root.any(axis=0).sum())
        self._estimate = replace(estimate, spec=spec, values=values)
        self._given = conditional_of(self._estimate) if spec.latent else Conditional()
        self._slopes = self._all_slopes() if spec.latent else []

    def _all_slopes(self) -> list[Values]:
        """Return `_slope` along each axis. Where only the fixed effects move, it may be known without a refit."""
        by_beta = self._given.by_beta
        if by_beta is None or self._spec.formula.conventions <= SECOND:  # A saved fit thus keeps its numbers.
            return [self._slope(move) for move in np.eye(self._size)]
        others = np.hstack([root for name, root in self._roots.items() if name != "beta"])
        turn = np.linalg.qr(others[:, others.any(axis=0)], "complete").Q
        self._roots = {name: turn.T @ root for name, root in self._roots.items()}
        measured, slopes = int(others.any(axis=0).sum()), by_beta()
        known = [{name: move @ slope for name, slope in slopes.items()} for move in self._roots["beta"][measured:]]
        return [*map(self._slope, np.eye(self._size)[:measured]), *known]

    def _parameters(self, z: Array) -> Values:
        values = {}
        for parameter in self._spec.parameters:
            move = z @ self._roots[parameter.name]
            # Near a boundary the error on a log scale is vast, though the data rule large values out.
            is_vague = (parameter.support != REAL) & (np.linalg.norm(self._roots[parameter.name], axis=0) > VAGUE)
            values[parameter.name] = parameter.constrain(
                self._free[parameter.name] + np.where(is_vague, np.sign(move) * np.log1p(np.abs(move)), move)
            )
        return values

    def _slope(self, move: Array) -> Values:
        """Return the slope of the latent values' mean over one standard error each way, and of any beta they carry."""
        ahead, behind = (conditional_of(replace(self._estimate, values=self._parameters(z))) for z in (move, -move))
        slopes = {name: (ahead.mean[name] - behind.mean[name]) / 2 for name in ahead.mean}
        if ahead.beta is not None and behind.beta is not None:
            slopes["beta"] = (ahead.beta - behind.beta) / 2
        return {name: np.nan_to_num(slope) for name, slope in slopes.items()}

    @cached_property
    def _nodes(self) -> tuple[Array, Array, list[Conditional]]:
        """Return the axes on which the latent terms' parameters move, points on them, and the latent values there."""
        roots = np.hstack([self._roots[parameter.name] for term in self._spec.latent for parameter in term.parameters])
        axes = linalg.orth(roots)
        if not axes.size:
            return axes, np.zeros((1, 0)), [self._given]
        scores = np.tile(special.ndtri((np.arange(NODES) + 0.5) / NODES), (axes.shape[1], 1))
        points = np.random.default_rng(0).permuted(scores, axis=1).T  # This is a Latin hypercube.
        at_points = [conditional_of(replace(self._estimate, values=self._parameters(axes @ point))) for point in points]
        usable = [
            given if all(np.isfinite(x).all() for x in given.mean.values()) else self._given for given in at_points
        ]
        return axes, points, usable

    def _with_varying_spread(self, z: Array, rng: np.random.Generator) -> Values:
        """Draw the latent values about their mean at the estimate, each with the spread of the node nearest to z."""
        axes, points, conditionals = self._nodes
        nearest = (((z @ axes)[:, None] - points) ** 2).sum(axis=2).argmin(axis=1)
        latent: Values = {}
        for node in np.unique(nearest):
            given, is_near = conditionals[node], nearest == node
            shifts = {name: mean - _means(given)[name] for name, mean in _means(self._given).items()}
            for name, x in (given.draw_with_fixed or given.draw)(rng, int(is_near.sum())).items():
                latent.setdefault(name, np.empty((len(z), x.shape[1])))[is_near] = x + shifts.get(name, 0)
        return latent

    def draw(self, rng: np.random.Generator, count: int, *, vary_spread: bool = False) -> Values:
        """With `vary_spread` the latent values' spread follows the parameters too, which matters far from any data."""
        z = rng.standard_normal((count, self._size))
        if vary_spread and self._spec.latent:
            latent = self._with_varying_spread(z, rng)
        else:
            latent = (self._given.draw_with_fixed or self._given.draw)(rng, count)
        for name in self._slopes[0] if self._slopes else ():
            latent[name] = latent[name] + z @ np.array([slopes[name] for slopes in self._slopes])
        return self._centred.to_written(self._parameters(z) | latent)


def _means(given: Conditional) -> Values:
    return given.mean | ({} if given.beta is None else {"beta": given.beta})
