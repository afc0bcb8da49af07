"""Maximising a likelihood, and saying how far the answer can be trusted."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from bayes_panels.kernels.newton import DIFFERENCE, Optimum, Slope, definite_root, difference_hessian, maximise
from bayes_panels.maximum_likelihood.estimate import FLAT, Estimate, covariance_root
from bayes_panels.maximum_likelihood.likelihood import Likelihood
from bayes_panels.maximum_likelihood.separation import separated_labels
from bayes_panels.parameters.backend import Array, Values
from bayes_panels.parameters.coordinates import Coordinates
from bayes_panels.parameters.parameter import Parameter

ROUNDED = 0.05  # Next to a limit a value has lost digits, so a fall of this size is no evidence.
STILL_RISING = 0.4  # This is a slope on the log scale. Each response that is fitted exactly adds a half or more.
CLOSE_ENOUGH = 0.005  # This is a relative error in the information.
PROBE = 1e-3  # This is in standard errors.
RIDGE = 1e-3  # On a log or logit scale, this information means a standard error of 30.
# Rough differences will do if an information with a unit diagonal has no eigenvalue below this.
LEAST_EIGENVALUE = 0.01
FAR_OUT = 5.0  # This is a distance from the start, on the log or logit scale.
NOISY, VERY_NOISY = 1e-5, 2e-3  # These are rounding errors of a likelihood.
COARSE_DIFFERENCE = 0.05  # This is in a search's coordinates.
# The first is in standard errors, and the second in a search's coordinates.
WIDE_STEPS, WIDEST_MOVE = (0.05, 0.1) * 4 + (0.4, 0.5) * 2, 0.5


def _rounded_term(likelihood: Likelihood) -> str | None:
    """Return the name of any term that causes most of the likelihood's rounding error."""
    return next((term.name for term in likelihood.spec.latent if term.rounding > likelihood.rounding / 2), None)


def _lost_in_rounding(likelihood: Likelihood) -> str:
    loss = "rounding hides the likelihood's curvature, so there are no standard errors"
    if name := _rounded_term(likelihood):
        return f"The term {name} has so many steps that {loss}. Use a smooth of time, s(), or longer steps."
    return (
        f"The counts are so large that {loss}. "
        "Use the negative_binomial family, or the gaussian family on their logarithms."
    )


class Search:
    def __init__(self, likelihood: Likelihood, start: Values, max_iterations: int) -> None:
        self.likelihood, self.max_iterations = likelihood, max_iterations
        self.space = Coordinates(likelihood.parameters, start)
        self.point = np.zeros(self.space.size)
        self.iterations = 0
        self.optimum: Optimum
        self._last: tuple[Array, Slope]  # This is the latest evaluation.

    @property
    def values(self) -> Values:
        return self.space.values(self.point)

    def _slope(self, point: Array, *, before_hessian: bool = False) -> Slope:
        evaluate = self.likelihood.gradient if before_hessian else self.likelihood.slope
        loglik, gradient = evaluate(self.space.values(point))
        slope = Slope(loglik, gradient @ self.space.jacobian(point))
        self._last = point.copy(), slope
        return slope

    def loglik(self, point: Array) -> float:
        return self.likelihood.slope(self.space.values(point)).value

    def curvature(self, point: Array) -> Array:
        """Return a rough information matrix, in the search's coordinates."""
        if self.likelihood.has_hessian:
            return self._pull_back(self.likelihood.information, point)
        return -difference_hessian(self._slope, point)

    def _settled_hessian(self, point: Array) -> Array:
        """Take forward differences of an iterative gradient, from a point at which it has no error left."""
        self.likelihood.settle(self.space.values(point))
        return difference_hessian(self._slope, point, self._slope(point).gradient)

    def _fixed_block(self, point: Array) -> Array | None:
        """Return `fixed_information` in the search's coordinates."""
        block = self.likelihood.fixed_information(self.space.values(point))
        if block is None:
            return None
        jacobian = self.space.jacobian(point)[: len(block), : len(block)]
        return jacobian.T @ block @ jacobian

    def _completed(self, block: Array, point: Array, gradient: Array, length: float = DIFFERENCE) -> Array:
        """Return the Hessian, given the fixed effects' information. The other columns are forward differences."""
        fixed = len(block)
        steps = length * np.eye(len(point))[fixed:]
        rows = np.array([self._slope(point + step).gradient - gradient for step in steps]) / length
        among = rows[:, fixed:]
        steepness = np.abs(np.diag(among))[:, None] + 1e-300  # This is as in `difference_hessian`.
        among = (among * steepness + among.T * steepness.T) / (steepness + steepness.T)
        return np.block([[-block, rows[:, :fixed].T], [rows[:, :fixed], among]])

    def _hessian_for_steps(self, point: Array) -> Array:
        last_point, last_slope = self._last
        gradient = (last_slope if np.array_equal(last_point, point) else self._slope(point)).gradient
        block = self._fixed_block(point)
        return (
            difference_hessian(self._slope, point, gradient)
            if block is None
            else self._completed(block, point, gradient)
        )

    def _passes_probes(self, information: Array, allowed: float) -> bool:
        """Say whether the information of the first coordinates foretells the gradient in two random directions."""
        root, size = definite_root(-information), len(information)
        for probe in PROBE * np.random.default_rng(0).choice([-1.0, 1.0], (2, size)) @ root.T:
            change = (
                self._slope(self.point + np.pad(probe, (0, len(self.point) - size))).gradient - self.optimum.gradient
            )
            if not np.abs((change[:size] + information @ probe) @ root).max() < PROBE * allowed:
                return False
        return True

    def distance(self, other: Array) -> float:
        """Return the distance from the present point, in standard errors along that direction."""
        move = other - self.point
        return float(np.sqrt(abs(move @ self._pull_back(self.likelihood.information, self.point) @ move)))

    def _information(self) -> Array:
        """Return the analytic information if it is exact or passes two probes, else differences of the gradient."""
        if self.likelihood.spec.latent and self.likelihood.rounding > NOISY:
            information = self._over_wide_steps(self.curvature(self.point))
            # Where a term and not the counts is to blame, plain differences can serve a direction that is all but flat.
            if np.isnan(information).all() and _rounded_term(self.likelihood) and self.likelihood.rounding < VERY_NOISY:
                return -difference_hessian(self._slope, self.point, length=COARSE_DIFFERENCE)
            return information
        if self.likelihood.has_hessian:
            information = self._pull_back(self.likelihood.information, self.point)
            if self.likelihood.exact_hessian or self._passes_probes(information, CLOSE_ENOUGH):
                return information
        return -self._final_differences()

    def _final_differences(self) -> Array:
        """Return the Hessian by forward differences, or by central ones where those are too rough to invert."""
        likelihood = self.likelihood

        def settled_slope(point: Array) -> Slope:
            likelihood.settle(self.space.values(point))
            return self._slope(point)

        gradient = settled_slope(self.point).gradient if likelihood.is_iterative else self.optimum.gradient
        block = self._fixed_block(self.point)
        measure = partial(difference_hessian, self._slope)
        if block is not None and len(block) > 2 and self._passes_probes(block, CLOSE_ENOUGH):
            measure = partial(self._completed, block)
        forward = measure(self.point, gradient)
        if _is_well_conditioned(-forward):
            return forward
        if likelihood.is_iterative:
            return difference_hessian(settled_slope, self.point)
        return (forward + measure(self.point, gradient, -DIFFERENCE)) / 2

    def _over_wide_steps(self, information: Array) -> Array:
        """Measure the information over part of a standard error, since huge counts leave noise in the gradient.

        Each round measures in the units that the last one found, and takes a step that the noise in the values hid from
        the search. The result is NaN unless two rounds in a row agree.
        """
        for share in WIDE_STEPS:
            root = definite_root(-information)
            moves = (root * np.minimum(share, WIDEST_MOVE / np.abs(root).max(axis=0))).T
            changes = [
                self._slope(self.point - move).gradient - self._slope(self.point + move).gradient for move in moves
            ]
            along = np.array(changes) / 2 @ moves.T
            back = np.linalg.inv(moves)
            before = moves @ information @ moves.T
            information = back @ (along + along.T) / 2 @ back.T
            root = definite_root(-information)
            left = self.optimum.gradient @ root
            if np.abs(along - before).max() < 0.02 * share**2 and np.abs(left).max() < 0.01:
                return information
            point = np.clip(self.point + np.clip(root @ left, -WIDEST_MOVE, WIDEST_MOVE), *self.space.limits)
            if np.isfinite((there := self._slope(point)).gradient).all():
                self.point = point
                self.optimum = replace(self.optimum, point=point, value=there.value, gradient=there.gradient)
        return np.full(information.shape, np.nan)

    def _pull_back(self, matrix: Callable[[Values], Array], point: Array) -> Array:
        jacobian = self.space.jacobian(point)
        return jacobian.T @ matrix(self.space.values(point)) @ jacobian

    def run(self, tolerance: float = 1e-9, most: int | None = None, cov: Array | None = None) -> "Search":
        """Maximise from the present point. It may be called again once the likelihood has been refined.

        `cov` is a guess at the labels' covariance, which saves measuring the curvature at the start.
        """
        curvature = None
        if cov is not None and np.isfinite(cov).all():
            root = np.linalg.solve(self.space.jacobian(self.point), covariance_root(cov))
            curvature = -np.linalg.pinv(root @ root.T, hermitian=True)
        analytic = self.likelihood.has_hessian
        self.optimum = maximise(
            partial(self._slope, before_hessian=True),
            self.point,
            (lambda point: self._pull_back(self.likelihood.hessian, point)) if analytic else None,
            curvature=curvature,
            differences=self._settled_hessian if self.likelihood.is_iterative else self._hessian_for_steps,
            limits=self.space.limits,
            tolerance=tolerance,
            rounding=self.likelihood.rounding,
            max_iterations=most or self.max_iterations,
        )
        self.point = self.optimum.point
        self.iterations = self.iterations + self.optimum.iterations
        return self

    def leap_to_zero(self, sds: list[Parameter]) -> None:
        """Put at their lower limit the s.d.s that are heading there, which steps on a log scale approach slowly.

        Near zero the log-likelihood is a parabola in the variance. It falls from zero on if the leap gains more than a
        quarter of the slope on the log scale, and the gain is a half where it is straight.
        """
        for at in (at for sd in sds for at in range(self.space.size)[self.space.slices[sd.name]]):
            here, moved = self.optimum, self.point.copy()
            if -1 < here.gradient[at] < 0:
                moved[at] = self.space.limits[0][at]
                value, gradient = self._slope(moved)
                if value - here.value > -0.4 * here.gradient[at] and np.isfinite(gradient).all():
                    self.point, self.optimum = moved, replace(here, point=moved, value=value, gradient=gradient)

    def finish(self, method: str, **details: Any) -> Estimate:
        return self.conclude(method, self._information(), **details)

    def conclude(self, method: str, information: Array, /, **details: Any) -> Estimate:
        spec, failure = self.likelihood.spec, self.optimum.failure
        labels = [label for parameter in self.space.parameters for label in parameter.labels]
        problems = (
            [
                f"The fit did not converge: {failure}. Try other `start` values, a larger `max_iterations` "
                "or a simpler model."
            ]
            if failure
            else []
        )
        irregular: dict[str, str] = {}
        if np.isnan(information).all() and self.likelihood.rounding > NOISY:
            problems.append(_lost_in_rounding(self.likelihood))
            failure = "rounding"
        spread = np.sqrt((definite_root(-information) ** 2).sum(axis=1))
        for parameter in self.space.parameters if np.isfinite(self.optimum.value) else ():
            if parameter.can_run_off:
                self._check_bounds(parameter, spread, irregular)

        if "boundary" in irregular.values():  # A term whose variance is zero leaves its other parameters no effect.
            can_run_off = [parameter.can_run_off for parameter in self.space.parameters for _ in parameter.labels]
            is_idle = np.array(can_run_off) & ~(np.diag(information) > RIDGE)
            irregular = dict.fromkeys(np.array(labels)[is_idle].tolist(), "unidentified") | irregular

        regular = np.array([label not in irregular for label in labels], bool)
        if not failure and (is_rising := ~regular & (np.abs(self.optimum.gradient) > STILL_RISING)).any():
            problems.append(
                f"The likelihood has no maximum: it rises without limit as {labels[is_rising.argmax()]} nears the end "
                "of its range. Some responses are fitted exactly."
            )
        cov = np.full(information.shape, np.nan)
        kept = np.ix_(regular, regular)
        root = definite_root(-information[kept])
        jacobian = self.space.jacobian(self.point)[kept] @ root
        cov[kept] = jacobian @ jacobian.T
        if separated := separated_labels(spec, self.values, np.sqrt(np.diag(cov))):
            lost = np.isin(labels, separated)
            cov[lost], cov[:, lost] = np.nan, np.nan
            irregular |= dict.fromkeys(separated, "separated")
        elif tangled := self._tangled(information, regular):
            lost = np.isin(labels, tangled)
            cov[lost], cov[:, lost] = np.nan, np.nan
            irregular |= dict.fromkeys(tangled, "tangled")
        elif not np.allclose(root.T @ information[kept] @ root, np.eye(len(root)), atol=0.5):
            cov[:] = np.nan
            if not failure:
                problems.append(
                    "The likelihood has no mode at the estimate: it is flat or curves upwards in some "
                    "direction, so there are no standard errors. Remove terms that the data cannot tell apart."
                )
        return Estimate(
            method, self.values, self.optimum.value, cov, self.iterations, problems, irregular, details, spec
        )

    def _tangled(self, information: Array, regular: Array) -> list[str]:
        """Return the labels on a ridge, along which a variance or a correlation trades off against others freely."""
        bounded = np.array(
            [parameter.can_run_off for parameter in self.space.parameters for _ in parameter.labels], bool
        )[regular]
        if self.optimum.failure or not bounded.any() or not np.isfinite(information[np.ix_(regular, regular)]).all():
            return []
        sizes, directions = np.linalg.eigh(information[np.ix_(regular, regular)])
        flat = directions[:, np.abs(sizes) < RIDGE]
        involved = (np.abs(flat[:, np.abs(flat[bounded]).max(axis=0) > 0.2]) > 0.01).any(axis=1)
        labels = np.array([label for parameter in self.space.parameters for label in parameter.labels])
        return labels[regular][involved].tolist() if involved.sum() > 1 else []

    def _check_bounds(self, parameter: Parameter, spread: Array, irregular: dict) -> None:
        """A parameter is on a boundary if moving it most of the way there costs nothing."""
        lower, upper = self.space.limits
        places = range(self.space.size)[self.space.slices[parameter.name]]
        for label, at in zip(parameter.labels, places, strict=True):
            reached = [self.point[at] <= lower[at], self.point[at] >= upper[at]]
            # Close to a limit, rounding can pass for curvature.
            room = min(self.point[at] - lower[at], upper[at] - self.point[at])
            if spread[at] > 2 or room < 2 or abs(self.point[at]) > FAR_OUT:
                for side, limit in enumerate((lower[at], upper[at])):
                    moved = self.point.copy()
                    moved[at] = limit
                    allowed = ROUNDED if abs(self.point[at] - limit) < 2 else FLAT
                    reached[side] |= self._slope(moved).value > self.optimum.value - allowed
            if all(reached):
                irregular[label] = "unidentified"
            elif any(reached):
                irregular[label] = "boundary"


def _is_well_conditioned(information: Array) -> bool:
    """Say whether small errors in an information matrix, in a search's coordinates, stay small in its inverse."""
    scale = np.sqrt(np.diag(information))
    correlations = information / np.outer(scale, scale)
    if not (np.isfinite(correlations).all() and (scale > 1).all()):
        return False
    return bool(np.linalg.eigvalsh(correlations).min(initial=1) > LEAST_EIGENVALUE)
