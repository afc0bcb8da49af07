"""Evaluating small PyTensor graphs in Python, which spares the tests any compiler."""

import numpy as np
import pytensor
import pytest

from bayes_panels.parameters.backend import NUMPY
from bayes_panels.posterior.backend import GraphBackend
from bayes_panels.posterior.density import compile_density
from bayes_panels.posterior.graph import build_for_sampler
from bayes_panels.posterior.program import Program
from bayes_panels.terms.traits import is_state_path


def without_compiler():
    return pytensor.config.change_flags(cxx="", mode="FAST_COMPILE")


def evaluator(inputs, outputs):
    """Rewriting takes longer than evaluating. Only shapes need it, which would otherwise draw their variables."""
    mode = pytensor.Mode("py", "merge" if inputs else "fast_compile")
    with without_compiler():
        function = pytensor.function(inputs, outputs, mode, on_unused_input="ignore")

    def evaluate(*values):
        with without_compiler():
            return function(*values)

    return evaluate


class FlatModel:
    """A PyMC model as functions of one vector, which holds its value variables in order."""

    def __init__(self, model, outputs):
        variables = model.value_vars
        with without_compiler():
            shapes = evaluator([], [variable.shape for variable in model.free_RVs])()
            logp = model.logp()
            self._density = evaluator(variables, [logp, *pytensor.grad(logp, variables)])
            self._outputs = evaluator(variables, model.replace_rvs_by_values(outputs))
        self._shapes = [tuple(shape) for shape in shapes]
        self._ends = np.cumsum([int(np.prod(shape)) for shape in self._shapes])
        self.size = self._ends[-1]

    def _split(self, point):
        return [part.reshape(shape) for part, shape in zip(np.split(point, self._ends[:-1]), self._shapes, strict=True)]

    def density(self, point):
        logp, *gradients = self._density(*self._split(point))
        return float(logp), np.concatenate([np.ravel(gradient) for gradient in gradients])

    def outputs(self, point):
        return np.concatenate([np.ravel(value) for value in self._outputs(*self._split(point))])


def assert_interpreted(spec, spreads=(0.3,)):
    """The sampler's density is interpreted, and equals PyTensor's in value and gradient."""
    density = compile_density(spec)
    assert isinstance(density.machine, Program)
    with without_compiler():
        graph = FlatModel(build_for_sampler(spec)[0], [])
    for spread in spreads:
        point = density.start + np.random.default_rng(0).normal(0, spread, graph.size)
        np.testing.assert_allclose(np.hstack(density(point)), np.hstack(graph.density(point)), rtol=1e-7, atol=1e-7)


def checked_root(term, values):
    """The map of the term's plain graph from standard normals, once it is seen to have the term's precision."""
    table, logdet = term.precision(NUMPY, values)
    which, row, column = term.precision_entries().T
    precision = np.zeros((term.size, term.size))
    np.add.at(precision, (row, column), table[which] / (1 + (row == column)))
    precision += precision.T
    proper = ~np.isin(np.arange(term.size), term.starting if is_state_path(term) else [])
    assert logdet == pytest.approx(np.linalg.slogdet(precision[np.ix_(proper, proper)])[1])
    if is_state_path(term):
        precision[term.starting, term.starting] += term.starting_sd**-2.0

    xp = GraphBackend(plain=True)
    z = xp.vector()
    with without_compiler():
        plain = evaluator([z], term.plain(xp, {name: xp.data(own) for name, own in values.items()}, z))
    root = np.array([plain(own) for own in np.eye(term.size)])
    np.testing.assert_allclose(root @ precision @ root.T, np.eye(term.size), atol=1e-8)
    return root
