"""The correlations of a block-diagonal correlation matrix, with LKJ priors."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from bayes_panels.errors import InputError
from bayes_panels.parameters.backend import NUMPY, Backend, Tensor
from bayes_panels.parameters.parameter import Parameter
from bayes_panels.parameters.prior import Prior
from bayes_panels.parameters.support import SIGNED_UNIT

DEFAULT_ETA = 2.0
LKJ = re.compile(
    r"\s*(?:pm\.)?LKJ(?:Corr)?\s*\((?:\s*(?:n\s*=\s*)?\d+\s*,)?\s*(?:eta\s*=\s*)?((?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*\)\s*"
)


class Correlations(Parameter):
    """Holds correlations through the partial correlations of a C-vine, which are the base scale, mapped to (0, 1).

    Any values of those in (-1, 1) give a valid matrix, and under LKJ(eta) they are independent Betas (Lewandowski,
    Kurowicka and Joe 2009).
    """

    def __init__(self, name: str, effects: Sequence[str], blocks: Sequence[range]) -> None:
        cells = [(i, j, block) for block in blocks for j in block for i in range(j + 1, block.stop)]
        self._blocks = [block for _, _, block in cells]
        self.rows, self.columns = (np.array([cell[side] for cell in cells], np.int64) for side in (0, 1))
        self.only_pairs = all(len(block) <= 2 for block in blocks)
        self._places = np.zeros((len(effects), len(effects)), np.int64)
        self._places[self.rows, self.columns] = range(len(cells))
        self._below = np.zeros(self._places.shape)
        self._below[self.rows, self.columns] = 1
        self._eta: list[float | None] = [DEFAULT_ETA] * len(cells)
        priors = [self._partial_prior(at, DEFAULT_ETA) for at in range(len(cells))]
        super().__init__(name, SIGNED_UNIT, priors, 0, [f"{effects[j]}, {effects[i]}" for i, j, _ in cells])

    def _partial_prior(self, at: int, eta: float) -> Prior:
        shape = eta + float(self._blocks[at].stop - 2 - self.columns[at]) / 2
        return Prior("Beta", (shape, shape))

    @property
    def transformed(self) -> bool:
        return True

    def prior_text(self, at: int) -> str:
        return super().prior_text(at) if self._eta[at] is None else f"LKJ({self._eta[at]:g})"

    def set_priors(self, texts: Mapping[int, Any]) -> None:
        for at, text in texts.items():
            lkj = LKJ.fullmatch(text) if isinstance(text, str) else None
            if lkj and float(lkj[1]) > 0:
                self._eta[at] = float(lkj[1])
                self.priors[at] = self._partial_prior(at, float(lkj[1]))
            elif len(self._blocks[at]) == 2 and "LKJ" not in str(text):
                self._eta[at] = None
                super().set_priors({at: text})
            else:
                raise InputError(f"The prior of {self.labels[at]} must be LKJ(eta) with eta > 0; got {text!r}.")
        if len(set(zip(self._blocks, self._eta, strict=True))) > len(set(self._blocks)):
            raise InputError(
                f"The correlations of one term share one prior. Set it for all: {{{self.name!r}: 'LKJ(1)'}}."
            )

    def _lower(self, xp: Backend[Tensor], cells: Tensor) -> Tensor:
        return cells[..., xp.data(self._places)] * xp.data(self._below)

    def matrix(self, xp: Backend[Tensor], value: Tensor) -> Tensor:
        lower = self._lower(xp, value)
        return lower + xp.swapaxes(lower, -1, -2) + xp.data(np.eye(len(self._places)))

    def _from_partials(self, xp: Backend[Tensor], partials: Tensor) -> Tensor:
        if self.only_pairs:
            return partials
        lower = self._lower(xp, partials)
        used = xp.log1p(-(lower**2)) / 2
        root = (lower + xp.data(np.eye(len(self._places)))) * xp.exp(xp.cumsum(used, axis=-1) - used)
        return (root[..., xp.data(self.rows), :] * root[..., xp.data(self.columns), :]).sum(axis=-1)

    def _partials(self, value: np.ndarray) -> np.ndarray:
        if self.only_pairs:
            return value
        root = cholesky(self.matrix(NUMPY, value))
        left = np.cumsum(root[..., ::-1] ** 2, axis=-1)[..., ::-1]
        return root[..., self.rows, self.columns] / np.sqrt(left[..., self.rows, self.columns])

    @property
    def _stretch(self) -> np.ndarray:
        return np.array([1.0 if eta is None else 2.0 for eta in self._eta])

    def from_base(self, xp: Backend[Tensor], base: Tensor) -> Tensor:
        return self._from_partials(xp, (base - 1) * xp.data(self._stretch) + 1)

    def to_base(self, value: np.ndarray) -> np.ndarray:
        return (self._partials(value) - 1) / self._stretch + 1

    def constrain(self, free: np.ndarray) -> np.ndarray:
        return self._from_partials(NUMPY, self.support.constrain(free))

    def unconstrain(self, value: np.ndarray) -> np.ndarray:
        return self.support.unconstrain(self._partials(value))

    def jacobian(self, free: np.ndarray) -> np.ndarray:
        if self.only_pairs:
            return super().jacobian(free)
        steps = 1e-5 * np.eye(len(self))
        return (self.constrain(free + steps) - self.constrain(free - steps)).T / 2e-5

    def normal_approximation(self) -> tuple[np.ndarray, np.ndarray]:
        mean, sd = np.transpose(
            [
                prior.normal_approximation(self.support if eta is None else prior.support)
                for prior, eta in zip(self.priors, self._eta, strict=True)
            ]
        )
        return mean, sd

    def check(self, value: np.ndarray) -> None:
        super().check(value)
        if np.linalg.eigvalsh(self.matrix(NUMPY, value))[0] <= 0:
            raise InputError(f"No correlation matrix has these values of {self.name}: {value}. Make them smaller.")


def cholesky(matrices: np.ndarray, least: float = -np.inf) -> np.ndarray:
    """Factor many small matrices. One that is not definite gets NaN, where NumPy would refuse them all.

    No squared pivot is below `least`.
    """
    root = np.zeros(matrices.shape)
    with np.errstate(invalid="ignore", divide="ignore"):
        for j in range(matrices.shape[-1]):
            column = matrices[..., j:, j] - (root[..., j:, :j] * root[..., j : j + 1, :j]).sum(axis=-1)
            column[..., 0] = np.maximum(column[..., 0], least)
            root[..., j:, j] = column / np.sqrt(column[..., :1])
    return root


def invert(xp: Backend[Tensor], matrix: Tensor, size: int) -> tuple[Tensor, Tensor]:
    """Return the inverse and log-determinant of a small definite matrix, by sweeping: the sampler has no LAPACK."""
    pivots: list[Tensor] = []
    for k in range(size):
        pivots.append(matrix[k, k])
        kept = xp.data(1.0 - np.eye(size)[k])
        column: Tensor = matrix[k] * kept - xp.data(np.eye(size)[k])
        matrix = matrix * kept * kept[:, None] - column * column[:, None] / pivots[k]
    return -matrix, xp.log(xp.stack(pivots)).sum()
