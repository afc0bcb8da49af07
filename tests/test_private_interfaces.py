"""Each private interface that compat.py uses is still where it was, and does what is assumed of it."""

import ast
import dataclasses
import inspect
import os
import re
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pytest

import bayes_panels
from bayes_panels import compat
from bayes_panels.data.cache import cache_folder
from bayes_panels.kernels.callbacks import DENSITY_SIGNATURE, RECORD_SIGNATURE
from bayes_panels.posterior.chains import STATISTICS

pytestmark = pytest.mark.stack
PRIVATE_MODULES = r"numba\.core|nutpie|pytensor\.link|arviz"


def test_numba_names_its_functions_by_that_counter():
    from numba.core.bytecode import FunctionIdentity

    with compat.fresh_numba_symbols():
        assert next(FunctionIdentity._unique_ids) > 2**32
    assert "_unique_ids" in inspect.getsource(FunctionIdentity.from_function)


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_nutpie_samples_our_c_functions_and_calls_the_recorder_once_for_each_draw():
    from nutpie.compile_pymc import CompiledPyMCModel

    fields = {field.name for field in dataclasses.fields(CompiledPyMCModel)}
    assert fields >= {"compiled_logp_func", "compiled_expand_func", "initial_point_func", "user_data", "_n_dim"}

    @numba.cfunc(DENSITY_SIGNATURE)
    def density(size, point, gradient, logp, context):
        logp[0], gradient[0] = -(point[0] ** 2) / 2, -point[0]
        return 0

    @numba.cfunc(RECORD_SIGNATURE)
    def record(size, width, point, out, context):
        out[0] = 0.0
        context[0] += 1
        return 0

    context = np.zeros(1, np.int64)
    chain = compat.start_nutpie_chain(density.address, record.address, context, np.ones(1), draws=900, tune=100, seed=1)
    while (statistics := compat.nutpie_statistics(chain, list(STATISTICS))) is None:
        pass
    assert context[0] == len(statistics["logp"]) == 1000
    assert statistics["logp"][100:].mean() == pytest.approx(-0.5, abs=0.15)


def test_pytensor_gives_a_graph_as_a_numba_function():
    import pytensor
    import pytensor.tensor as pt

    assert all(map(callable, compat.numba_linking()))
    x = pt.vector()
    jitted = compat.jitted_function(pytensor.function([x], [2 * x], mode="NUMBA"))
    np.testing.assert_array_equal(numba.njit(lambda values: jitted(values)[0])(np.arange(3.0)), [0, 2, 4])


def test_pymc_drops_its_parameter_checks_by_that_name():
    import pymc as pm
    import pytensor

    logp = pm.logp(pm.Normal.dist(0, pytensor.tensor.scalar()), 0.0)
    for more, checked in (((), True), ((compat.DROP_PARAMETER_CHECKS,), False)):
        graph = pytensor.graph.rewrite_graph(logp, include=("canonicalize", *more), clone=True)
        assert ("Check" in pytensor.dprint(graph, file="str")) == checked


def test_formulaic_fills_and_reuses_a_transforms_state():
    state = {}
    compat.run_transform("center", state, np.array([1.0, 3.0]))
    assert compat.run_transform("center", state, np.array([10.0])) == [8]


def test_other_libraries_and_the_environment_are_left_as_they_were(tmp_path):
    script = """
import os
import numba
from numba.core import bytecode, caching
def state():
    methods = [dict(vars(own)) for own in (caching.Cache, caching.IndexDataCacheFile)]
    return methods, bytecode.FunctionIdentity._unique_ids, numba.config.CACHE_DIR, os.environ.get("PYTENSOR_FLAGS")
before = state()
import bayes_panels as bp
bp.Model("y ~ 1", {"y": [1, 2, 4]}, family="poisson").fit_mle()
assert state() == before
from bayes_panels.surroundings import import_quietly
import_quietly("pymc")
assert state()[-1] is None and "MPLCONFIGDIR" not in os.environ
"""
    (tmp_path / "home").touch()
    kept = {name: value for name, value in os.environ.items() if name not in ("PYTENSOR_FLAGS", "MPLCONFIGDIR")}
    places = {"HOME": str(tmp_path / "home"), "BAYES_PANELS_CACHE": str(cache_folder())}
    subprocess.run([sys.executable, "-c", script], env=kept | places, cwd=Path(__file__).parents[1], check=True)


def test_no_other_module_imports_those_parts():
    package = Path(bayes_panels.__file__).parent
    for path in set(package.rglob("*.py")) - {package / "compat.py"}:
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                names = [getattr(node, "module", None) or "", *(alias.name for alias in node.names)]
                ours = names[0].startswith("bayes_panels")
                assert ours or not any(
                    re.match(PRIVATE_MODULES, name) or re.search(r"(^|\.)_[a-z]", name) for name in names
                ), path
