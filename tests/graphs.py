"""Evaluating small PyTensor graphs in Python, which spares the tests any compiler."""

import numpy as np
import pytensor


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
