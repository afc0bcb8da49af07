"""The backend that builds graphs: PyTensor's functions, the data, and the PyMC variables of parameters."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from bayes_panels.kernels import ops
from bayes_panels.kernels.row_source import row_address
from bayes_panels.kernels.special import LOG_ROOT_TWO_PI
from bayes_panels.parameters.backend import Backend, Tensors, Values
from bayes_panels.parameters.parameter import Parameter
from bayes_panels.parameters.prior import Prior
from bayes_panels.parameters.support import REAL
from bayes_panels.terms.base import LatentTerm, raw_name, stored_name
from bayes_panels.terms.traits import as_written

# Adds to draws what the graph integrated out, on so many cores.
Completion = Callable[[Values, np.random.Generator, int], Values]


class GraphBackend(Backend[TensorVariable]):
    """Builds a model that people read: data are constants, and variables have their names and dimensions."""

    def __init__(self, plain: bool = False) -> None:
        super().__init__(pt)
        self.plain = plain
        self.has_blocks = False  # This says whether the whitening leaves out some ties between latent values.

    def data(self, values: Any) -> TensorVariable:
        return pt.as_tensor(np.array(values, order="C"))

    def address(self, source: str) -> TensorVariable:
        return ops.RowAddress(source)()

    def scan(self, step: Callable, sequences: list, starts: list, constants: Sequence[TensorVariable] = ()) -> Any:
        """Whatever `step` needs of the parameters must come as `constants`, or PyMC loses sight of it."""
        return pytensor.scan(step, sequences, starts, list(constants), return_updates=False)

    def stationary(self, phi: TensorVariable, lags: np.ndarray) -> TensorVariable:
        """Return 1 for each row of coefficients that is stationary, else 0."""
        phi = pytensor.gradient.disconnected_grad(phi)
        if not self.plain:
            return ops.stationary(phi, self.data(lags))
        places = np.arange(lags[-1])

        def step_down(order: TensorVariable, full: TensorVariable) -> tuple[TensorVariable, TensorVariable]:
            partial = full[:, order - 1][:, None]
            shorter = (full + partial * full[:, (order - 2 - places) % len(places)]) / (1 - partial**2)
            return shorter, partial[:, 0]

        full = phi @ (1.0 * (lags[:, None] == places + 1))
        partials = self.scan(step_down, [self.data(places[::-1] + 1)], [full, None])[1]
        return pt.all(abs(partials) < 1, axis=0).astype("float64")

    def arguments(self, priors: Sequence[Prior], scalar: bool = False) -> dict[str, TensorVariable]:
        """Return PyMC's arguments for priors of one kind. An infinite bound is left out."""
        table = np.array([prior.values for prior in priors], float)
        return {
            name: self.data(column[0] if scalar else column)
            for name, column in zip(priors[0].arguments, table.T, strict=True)
            if np.isfinite(column).all()
        }

    def standard_normal(self, name: str, size: int) -> TensorVariable:
        pm.modelcontext(None).add_coord(f"{name}_dim", np.arange(size))
        return pm.Normal(name, 0, 1, dims=f"{name}_dim")

    def flat(self, name: str, size: int) -> tuple[TensorVariable, TensorVariable]:
        """Return a standard normal vector, and the potential that makes its log-density constant."""
        z = self.standard_normal(name, size)
        return z, (z * z).sum() / 2

    def _variable(self, name: str, priors: Sequence[Prior], start: np.ndarray, dim: str | None) -> TensorVariable:
        """Create one random variable for priors of one kind. `dim` is "" for a scalar."""
        # PyMC would start equal priors at one value, which leaves no room between thresholds.
        first = {"initval": start} if dim == "coefficient" and all(prior.support == REAL for prior in priors) else {}
        variable = getattr(pm, priors[0].kind)(name, **self.arguments(priors, dim == ""), dims=dim or None, **first)
        return variable[None] if dim == "" else variable

    def _keep(self, name: str, value: TensorVariable, dims: dict[str, Any]) -> None:
        """Have the draws of a flat vector recorded."""
        model = pm.modelcontext(None)
        if name not in model.named_vars:
            model.add_coords(dims)
            shape = tuple(len(values) for values in dims.values())
            pm.Deterministic(name, value.reshape(shape) if dims else value[0], dims=tuple(dims) or None)

    def finish(self, parameter: Parameter, value: TensorVariable) -> None:
        """Add any joint restriction of the parameter's priors, and have its draws recorded."""
        if (barrier := parameter.graph_barrier(self, value)) is not None:
            self.potential(f"{parameter.name}_restriction", barrier)
        self._keep_parameter(parameter, value)

    def _keep_parameter(self, parameter: Parameter, value: TensorVariable) -> None:
        for piece in () if parameter.provisional else parameter.pieces:
            self._keep(piece.name, value[piece.where], piece.dims)

    def keep_term(self, term: LatentTerm, values: Tensors[TensorVariable]) -> None:
        if written := as_written(term):
            term = written
            values = values | written.from_means(self, values)
            for parameter in term.parameters:
                self._keep_parameter(parameter, values[parameter.name])
        reported = term.reported(self, values)
        self._keep(stored_name(term), reported, term.dims)
        if reported is not values[term.name]:
            self._keep(raw_name(term), values[term.name], {f"{raw_name(term)}_dim": np.arange(term.size)})

    def potential(self, name: str, value: TensorVariable) -> None:
        pm.Potential(name, value)

    def parameter(self, parameter: Parameter, start: np.ndarray) -> TensorVariable:
        """Add the parameter's priors to the model, and return it as a vector."""
        groups = by_kind(parameter.priors)
        dims = parameter.dims
        pm.modelcontext(None).add_coords(dims)
        start = parameter.to_base(start)
        if len(groups) == 1:
            name = parameter.name + ("_base" if parameter.transformed or parameter.provisional else "")
            base = self._variable(name, parameter.priors, start, next(iter(dims), ""))
        else:
            pieces = [
                self._variable(f"{parameter.name}_base{at}", [parameter.priors[k] for k in group], start[group], None)
                for at, group in enumerate(groups)
            ]
            base = pt.concatenate(pieces)[self.data(np.argsort(np.concatenate(groups)))]
        value = parameter.from_base(self, base)
        self.finish(parameter, value)
        return value


class SamplerBackend(GraphBackend):
    """Builds the model that is compiled.

    Data are inputs and nothing has a size or a user's name, so the machine code serves every model of one structure.
    """

    def __init__(self) -> None:
        super().__init__()
        self.inputs: dict[TensorVariable, np.ndarray] = {}
        self.outputs: dict[str, tuple[TensorVariable, int]] = {}
        self.starts: list[np.ndarray] = []  # Each free variable starts here, on PyMC's unbounded scale.
        self.scales: list[np.ndarray] = []  # These follow `starts`, less the standard normals, which come last.
        self.complete: Completion | None = None

    def data(self, values: Any) -> TensorVariable:
        array = np.array(values, order="C", copy=None)
        variable = pytensor.shared(array, f"data{len(self.inputs)}", borrow=True, shape=(None,) * array.ndim)
        self.inputs[variable] = array
        return variable

    def address(self, source: str) -> TensorVariable:
        return self.data([row_address(source)])

    def flat(self, name: str, size: int) -> tuple[TensorVariable, TensorVariable]:
        self.starts.append(np.zeros(size))
        z = pm.Flat(f"free{len(self.starts)}", shape=self.data(np.zeros(size)).shape)
        return z, self.data(-size * LOG_ROOT_TWO_PI)

    def _variable(self, name: str, priors: Sequence[Prior], start: np.ndarray, dim: str | None) -> TensorVariable:
        mean, sd = np.transpose([prior.normal_approximation(prior.support) for prior in priors])
        with np.errstate(all="ignore"):
            free = np.array([prior.support.unconstrain(value) for prior, value in zip(priors, start, strict=True)])
        self.starts.append(np.where(np.isfinite(free), free, mean))
        self.scales.append(sd)
        return getattr(pm, priors[0].kind)(f"free{len(self.starts)}", **self.arguments(priors))

    def _keep_parameter(self, parameter: Parameter, value: TensorVariable) -> None:
        self.outputs[parameter.name] = value, len(parameter)

    def keep_term(self, term: LatentTerm, values: Tensors[TensorVariable]) -> None:
        self.outputs[term.name] = values[term.name], term.size

    def potential(self, name: str, value: TensorVariable) -> None:
        pm.Potential(f"potential{len(pm.modelcontext(None).potentials)}", value)


def by_kind(priors: Sequence[Prior]) -> list[np.ndarray]:
    """Return the indices of each set of priors that one PyMC variable can hold."""
    kinds = [(prior.kind, *np.isfinite(prior.support)) for prior in priors]
    return [np.flatnonzero([kind == other for other in kinds]) for kind in dict.fromkeys(kinds)]
