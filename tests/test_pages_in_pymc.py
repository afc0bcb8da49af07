"""Each paper's page of plain PyMC has the log-density of its formula."""

import numpy as np
import pytest
from scipy import stats

from bayes_panels.data.catalog import DATASETS
from model_zoo.in_pymc import ar1_across_gaps, crossed_coefficients, glarma, panel_glarma, state_equations
from tests.graphs import evaluator, without_compiler
from tests.support import data_file

pytestmark = pytest.mark.stack


def evaluate(graph, point, output=None):
    """The log-density, or a named variable."""
    variables = graph.value_vars
    with without_compiler():
        wanted = graph.replace_rvs_by_values([graph[output]])[0] if output else graph.logp()
    shaped = [np.reshape(point[own.name], -1 if own.ndim else ()) for own in variables]
    return evaluator(variables, wanted)(*shaped)


def both(page, data):
    """The graph by hand, that by formula, and a point of the second."""
    with without_compiler():
        formula = page.by_formula(data).build(plain=True)
        shapes = evaluator([], [variable.shape for variable in formula.free_RVs])()
        rng = np.random.default_rng(0)
        point = {own.name: rng.normal(0, 0.15, shape) for own, shape in zip(formula.value_vars, shapes, strict=True)}
        return page.by_hand(data), formula, point


@pytest.mark.parametrize(("page", "name"), [(glarma, "polio"), (panel_glarma, None), (ar1_across_gaps, None)])
def test_a_page_in_the_same_coordinates(page, name):
    if name:
        data_file(DATASETS[name].csv)
    hand, formula, point = both(page, page.data())
    assert evaluate(hand, point) == pytest.approx(evaluate(formula, point), rel=1e-8)


def test_the_state_equations_but_for_starting_values_that_centring_removes():
    hand, formula, point = both(state_equations, state_equations.data())
    own = point | {"threshold_distance_log__": point["beta_base1_log__"]}
    own["lowest_threshold"], own["beta"] = point["beta_base0"]
    starts = 0.0
    for name in ("trend", "dynamic"):
        own[f"{name}_steps"] = point[f"{name}_z"][:-1]
        starts += stats.norm.logpdf(point[f"{name}_z"][-1])
    assert evaluate(hand, own) + starts == pytest.approx(evaluate(formula, point), rel=1e-8)


def test_the_crossed_coefficients_with_the_jacobian_of_the_hours():
    data_file(DATASETS["ozone_marylebone"].csv)
    hand, formula, point = both(crossed_coefficients, crossed_coefficients.data())
    point["sigma_log__"] += 2
    hours = evaluate(formula, point, "hour")
    jacobian = [evaluate(formula, point | {"hour_z": z}, "hour") for z in np.eye(24)]
    own = evaluate(hand, point | {"hour": hours}) + np.linalg.slogdet(jacobian)[1]
    assert own == pytest.approx(evaluate(formula, point), rel=1e-8)
