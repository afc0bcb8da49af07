"""The modes of a posterior: where its chains start, and what their draws are held against."""

from dataclasses import dataclass, replace

import numpy as np

from bayes_panels.errors import InputError
from bayes_panels.kernels.multistart import LEAST_ARRIVALS, LocalMode, MultiStart, Surface
from bayes_panels.kernels.newton import Optimum, Slope, definite_root, difference_hessian, maximise
from bayes_panels.kernels.skew import skewed
from bayes_panels.model.filter_health import LEAP, ROUGH_REMEDY
from bayes_panels.model.specification import Specification
from bayes_panels.parameters.backend import Array
from bayes_panels.posterior.chains import Metric
from bayes_panels.posterior.density import Density
from bayes_panels.posterior.ridge import MOST_PARAMETERS, follow_ridge
from bayes_panels.posterior.slow_directions import stretches

MOST_DENSE = 400  # Beyond this many parameters, a dense metric costs more than it saves.
TOLERANCE = 1e-3
SPREAD = 0.4  # This is the spread of scattered starts, in prior s.d.s.
# Starts and gradients to spend: as a rule, on counts that leap, and once modes compete. Sampling takes some 50,000.
SMOOTH_BUDGET, LEAPING_BUDGET, ROUGH_BUDGET = (10, 800), (48, 6000), (160, 50_000)
NEGLIGIBLE = 0.005  # This is a mode's share of the posterior.
LEAST_SKEW, MOST_SKEW = 0.3, 2.5  # These are for each s.d. The log of a half-normal has 1.4.
# Of a parameter's s.d., the share left once the others are known. Straightening those of a ridge would make a funnel.
LEAST_FREEDOM = 0.7
FAR_IN_TAIL, STEEPEST_TAIL = 4.0, 3.0  # The first is in s.d.s, and the second is a multiple of a normal's slope there.
APART = 5.0  # This is a distance between the means of two chains, in s.d.s of one draw's log-density.


@dataclass(frozen=True)
class Modes:
    """Holds the modes that have more than a negligible share of the posterior, the largest share first."""

    metrics: list[Metric]
    typical: Array  # This is the mean log-density of draws about each mode, or NaN where latent terms hide it.
    is_rough: bool
    is_in_doubt: bool  # This says whether there may well be a higher mode.

    def for_chains(self, count: int) -> list[Metric]:
        return [self.metrics[chain % len(self.metrics)] for chain in range(count)]

    def strays(self, log_density: Array) -> Array:
        """Flag the chains of [chain, draw] that lie far below the best mode, or below another chain."""
        return _lie_below(log_density, np.fmax(log_density.mean(axis=1).max(), self.typical[0]))

    def fallen(self, log_density: Array) -> Array:
        """Flag the chains that left the mode where they began, provided that others stayed on theirs."""
        fallen = _lie_below(log_density, np.resize(self.typical, len(log_density)))
        return fallen & (not fallen.all())

    def problems(self, log_density: Array, have_mixed: bool) -> list[str]:
        strays = self.strays(log_density)
        if strays.any():
            fall = np.fmax(log_density.mean(axis=1).max(), self.typical[0]) - log_density[strays].mean()
            sign = f"{strays.sum()} of {len(strays)} chains lie about {fall:.0f} below the best in log-density"
        elif self.is_rough and not have_mixed:
            sign = "scattered searches found more than one, and the chains disagree"
        elif self.is_in_doubt:
            sign = "the chains began on the highest that scattered searches found, but there may be a higher one"
        else:
            return []
        return [f"The posterior has several modes: {sign}. More draws will not help. {ROUGH_REMEDY}"]


def _lie_below(log_density: Array, level: Array) -> Array:
    noise = max(float(np.median(log_density.std(axis=1))), 1.0)
    return log_density.mean(axis=1) < level - APART * noise


def find_modes(density: Density, spec: Specification) -> Modes:
    """Find the modes over the parameters, with the standard normals held at zero."""
    objective = _Objective(density)
    scatter = spec.feedback is not None or (spec.is_collapsible and any(term.rival_starts() for term in spec.latent))
    usual = LEAPING_BUDGET if scatter and _counts_leap(spec) else SMOOTH_BUDGET
    origin = np.zeros(len(density.scales))
    with np.errstate(all="ignore"):
        first = objective.maximise(origin, 100)
        if not np.isfinite(first.value):
            raise InputError(
                "The posterior density is not finite where the priors are centred, so no chain can start. "
                "Check the priors against the scale of the data, and the offset."
            )
        surface = Surface(objective.log_density, objective.maximise, objective.root, origin, origin + SPREAD)
        searches = MultiStart(surface, first)
        objective.gradients = 0
        while scatter and _has_budget(searches, objective.gradients, usual):
            searches.try_another()
        modes = searches.modes
        if not modes or first.value > modes[0].value + 1:
            modes = [LocalMode(first.point, first.value, objective.root(first.point))]
        masses = np.array([mode.value + np.linalg.slogdet(mode.root).logabsdet for mode in modes])
        kept = [modes[index] for index in np.argsort(-masses) if masses[index] > masses.max() + np.log(NEGLIGIBLE)]
        may_bend = not spec.feedback and len(kept) == 1 and len(origin) <= MOST_PARAMETERS
        metrics = [objective.metric(mode, may_bend) for mode in kept]
    is_whole = scatter and len(origin) == len(density.start)
    return Modes(
        metrics,
        np.array([mode.value - len(origin) / 2 if is_whole else np.nan for mode in kept]),
        searches.is_contested,
        searches.is_contested and len(modes) > 2 and modes[0].arrivals < LEAST_ARRIVALS,
    )


def _counts_leap(spec: Specification) -> bool:
    y = spec.y[spec.observed]
    return spec.family.discrete and bool(np.log1p(y.max()) - np.log1p(np.median(y)) > LEAP)


def _has_budget(searches: MultiStart, gradients: int, usual: tuple[int, int]) -> bool:
    most_starts, most_gradients = ROUGH_BUDGET if searches.is_contested else usual
    return searches.starts < most_starts and gradients < most_gradients


def _sds_and_moves(mode: LocalMode) -> tuple[Array, Array]:
    """Return each parameter's s.d., and a row that raises it by that much with the others following it."""
    covariance = mode.root @ mode.root.T
    sds = np.sqrt(np.diag(covariance))
    return sds, covariance / sds[:, None]


class _Objective:
    """Evaluates the log-density over the parameters, which are measured in prior s.d.s from their start."""

    def __init__(self, density: Density) -> None:
        self._density = density
        self._scales = density.scales
        self.gradients = 0

    def __call__(self, v: Array) -> Slope:
        point = self._density.start.copy()
        leading = len(v)
        point[:leading] += self._scales * v
        value, gradient = self._density(point)
        self.gradients += 1
        return Slope(value, gradient[:leading] * self._scales)

    def log_density(self, v: Array) -> float:
        return self(v).value

    def maximise(self, start: Array, most: int = 60) -> Optimum:
        return maximise(self, start, tolerance=TOLERANCE, max_iterations=most)

    def root(self, v: Array) -> Array:
        hessian = difference_hessian(self, v, self(v).gradient)
        root = definite_root(hessian if len(v) <= MOST_DENSE else np.diag(np.diag(hessian)))
        # Where the curvature all but vanishes, the prior's scale is the safer guess.
        vectors, lengths, _ = np.linalg.svd(root)
        return (vectors * np.minimum(lengths, 2)) @ vectors.T

    def metric(self, mode: LocalMode, may_bend: bool) -> Metric:
        metric = Metric(mode.point, mode.root, self._skews(mode))
        if may_bend and (lead := self._most_lopsided(mode, among=metric.skews == 0)) is not None:
            metric = follow_ridge(self, metric, lead) or metric
        density, leading = self._density, len(mode.point)
        metric = metric.rescaled(density.start[:leading], self._scales)
        if not density.has_blocks:
            return metric
        return replace(metric, stretches=stretches(density, metric.point(0 * density.start), leading))

    def _most_lopsided(self, mode: LocalMode, among: Array) -> int | None:
        """Return the parameter whose skew is largest, with the others following it, unless none matters."""
        _, moves = _sds_and_moves(mode)
        sizes = {int(at): abs(self._skew_along(mode.point, moves[at])) for at in np.flatnonzero(among)}
        return max((at for at in sizes if sizes[at] > LEAST_SKEW), key=sizes.__getitem__, default=None)

    def _skews(self, mode: LocalMode) -> Array:
        """Estimate each parameter's skew, with the others following it.

        Probes at two distances must agree, since a rough surface can show any slope at one.
        """
        sds, moves = _sds_and_moves(mode)
        skews = np.zeros(len(sds))
        conditional_sds = 1 / np.linalg.norm(np.linalg.pinv(mode.root), axis=0)
        for parameter in np.flatnonzero(conditional_sds > LEAST_FREEDOM * sds):
            move = moves[parameter]
            near = self._skew_along(mode.point, move)
            if abs(near) > LEAST_SKEW:
                far = self._skew_along(mode.point, 2 * move) / 2
                skews[parameter] = np.sign(near) * np.clip(np.sign(near) * far, 0, min(abs(near), MOST_SKEW))
            if abs(skews[parameter]) <= LEAST_SKEW or self._tail_ends_in_wall(mode.point, move, skews[parameter]):
                skews[parameter] = 0
        return skews / sds

    def _tail_ends_in_wall(self, mode: Array, move: Array, skew: float) -> bool:
        """Say whether the long tail is cut off, as by a prior. The map would run into that wall with long strides."""
        shift = -FAR_IN_TAIL * np.sign(skew)
        there = skewed.py_func(shift, skew)
        steepness = -(self(mode + there.value * move).gradient @ move) * there.slope / shift  # It is 1 for a normal.
        return not steepness < STEEPEST_TAIL

    def _skew_along(self, mode: Array, move: Array) -> float:
        """Return the m of a log-density mx - exp(mx) from its slopes at x = ±1, or 0 unless both lead to the mode."""
        ahead, behind = (-side * self(mode + side * move).gradient @ move for side in (1, -1))
        return float(np.log(ahead / behind)) if 0 < ahead < np.inf and 0 < behind < np.inf else 0.0
