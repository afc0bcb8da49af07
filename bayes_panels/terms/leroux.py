"""The covariance between areas of Leroux, Lei and Breslow (2000): the inverse of r L + (1 - r) I.

L is the graph's Laplacian. Its eigenvectors do not depend on r, so one decomposition gives the determinant and the
square root at every r.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from bayes_panels.parameters.backend import NUMPY, Array, Backend, Tensor, Tensors, Values
from bayes_panels.parameters.parameter import Parameter
from bayes_panels.parameters.prior import Prior
from bayes_panels.parameters.support import UNIT
from bayes_panels.terms.areas import Areas
from bayes_panels.terms.base import Precision


class Leroux:
    """With `copies`, the paths are those of one independent map after another, and each map has its own r."""

    title = "moving with their neighbours"

    def __init__(self, name: str, areas: Areas, copies: Sequence[str] = ()) -> None:
        self.law = f"Leroux on the map {areas.signature}"
        rho = Parameter(f"{name}_spatial_rho", UNIT, [Prior("Beta", (1, 1))], 0.5)
        rho.advice = {
            0: "Neighbours move together no more than other areas; remove `graph=`.",
            1: "Connected areas move as one, and sigma loses its meaning; use one path for all, without `per=`.",
        }
        self._rho = rho.copied(copies) if copies else rho
        self.parameters = [self._rho]
        self._laplacian = sparse.csr_array(csgraph.laplacian(areas.adjacency))
        self._areas = len(areas)
        every_map = sparse.block_diag([self._laplacian] * len(self._rho), format="csr")
        borders, paths = sparse.tril(every_map, -1).tocoo(), np.arange(every_map.shape[0])
        self.rows, self.columns = np.append(paths, borders.row), np.append(paths, borders.col)
        self._of_laplacian = np.append(every_map.diagonal(), borders.data)

    @cached_property
    def _eigenvalues(self) -> Array:
        """Return the eigenvalues, which rise from an exact zero for each connected part."""
        eigenvalues = np.linalg.eigvalsh(self._laplacian.toarray())
        eigenvalues[: csgraph.connected_components(self._laplacian)[0]] = 0
        return eigenvalues

    @cached_property
    def _eigenvectors(self) -> Array:
        return np.linalg.eigh(self._laplacian.toarray()).eigenvectors

    def _spectrum(self, xp: Backend[Tensor], values: Tensors[Tensor]) -> Tensor:
        """Return the precision's eigenvalues, map after map."""
        maps = len(self._rho)
        rho = values[self._rho.name][..., xp.data(np.repeat(np.arange(maps), self._areas))]
        return rho * xp.data(np.tile(self._eigenvalues, maps)) + (1 - rho)

    def precision(self, xp: Backend[Tensor], values: Tensors[Tensor]) -> Precision:
        rho = values[self._rho.name][xp.data(self.rows // self._areas)]
        table = rho * xp.data(self._of_laplacian) + (1 - rho) * xp.data(1.0 * (self.rows == self.columns))
        return Precision(table, xp.log(self._spectrum(xp, values)).sum())

    def _power(self, xp: Backend[Tensor], values: Tensors[Tensor], power: float, x: Tensor) -> Tensor:
        """Multiply x[..., path, k] by a power of the precision. It is the same whichever eigenvectors were found."""
        by_map: tuple = (*tuple(x.shape)[:-2], len(self._rho), self._areas)
        vectors = xp.data(self._eigenvectors)
        factors = (self._spectrum(xp, values) ** power).reshape(by_map)[..., None]
        rotated = xp.swapaxes(vectors, 0, 1) @ x.reshape((*by_map, -1))
        return (vectors @ (factors * rotated)).reshape(x.shape)

    def mix(self, xp: Backend[Tensor], values: Tensors[Tensor], independent: Tensor) -> Tensor:
        return self._power(xp, values, -0.5, independent)

    def unmix(self, draws: Values, mixed: Array) -> Array:
        return self._power(NUMPY, draws, 0.5, mixed)

    def variances(self, draws: Values) -> Array:
        """Return the diagonal of the covariance, as [draw, path]."""
        spectrum = self._spectrum(NUMPY, draws)
        return (1 / spectrum.reshape(-1, self._areas) @ self._eigenvectors.T**2).reshape(spectrum.shape)
