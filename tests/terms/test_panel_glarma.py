"""Feedback in a panel: whose coefficients are whose, and what must not change the likelihood."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bayes_panels as bp
from bayes_panels.maximum_likelihood.quadrature import Quadrature
from tests.glarma_twin import by_name, kernel_loglik
from tests.panel_twin import FAMILIES, fixed_part, model_of, panel, run_unit, some_values

OWN_LAGS = "glarma(ar={'a': [1], 'b': [1, 3]}, ma={'a': [2], 'b': []}, by=kind)"
TERMS = f"x + (1 + x | unit) + {OWN_LAGS}"
families, seeds = st.sampled_from(FAMILIES), st.integers(0, 10_000)


def small(family, seed=0):
    return panel(family, 4, 12, seed=seed, sd=(0.4, 0.2))


def integral(model, values):
    """The log-likelihood on 3 points, and each row's eta at the effects' means."""
    spec = model._spec
    values = by_name(model, {label: values[label] for label in model.priors})
    likelihood = Quadrature(spec, spec.latent[0], 1)
    likelihood.use(3, second=False)
    centre = {name: value[None] for name, value in (values | likelihood.conditional(values).mean).items()}
    loglik = likelihood.gradient(values)[0]
    assert np.isfinite(loglik)
    return loglik, spec.rows.as_series(spec.eta(centre)[0], "eta")


def gentle_values(model):
    return {label: value / 3 if "glarma" in label else value for label, value in some_values(model).items()}


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize(
    ("feedback", "by"), [("glarma(ar=2, ma=[3])", "kind"), (OWN_LAGS, "kind"), ("glarma(ar=1, ma=1, by=unit)", "unit")]
)
def test_each_ragged_unit_runs_with_its_levels_coefficients(family, feedback, by):
    data = panel(family, 6)
    model = model_of(f"x + {feedback}", data, family)
    values = some_values(model)
    expected = sum(run_unit(rows, family, values, fixed_part(rows, values), by)[0] for _, rows in data.groupby("unit"))
    assert kernel_loglik(model, values) == pytest.approx(expected, abs=1e-9)


@given(families, seeds, st.permutations("pqrs"))
def test_shuffling_rows_and_renaming_units_change_nothing(family, seed, names):
    data = small(family, seed)
    moved = data.sample(frac=1, random_state=seed + 1)
    moved["unit"] = moved["unit"].map(dict(zip(sorted(set(data["unit"])), names, strict=True)))
    values = gentle_values(model := model_of(TERMS, data, family))
    (before, eta), (after, moved_eta) = integral(model, values), integral(model_of(TERMS, moved, family), values)
    assert after == pytest.approx(before, abs=1e-8)
    pd.testing.assert_series_equal(moved_eta, eta.loc[moved.index], atol=1e-7)


@given(families, seeds, st.sampled_from([13, 15, 17, 19]))
def test_a_deleted_row_is_a_blank_response_and_its_gap_stays_open(family, seed, row):
    data = small(family, seed)
    values = gentle_values(model_of(TERMS, data, family))
    deleted, blank = data.drop(row), data.assign(y=data["y"].mask(data.index == row))
    closed = deleted.assign(t=deleted["t"] - ((deleted["unit"] == "u01") & (deleted.index > row)))
    one, other, third = (integral(model_of(TERMS, own, family), values)[0] for own in (deleted, blank, closed))
    assert one == pytest.approx(other, abs=1e-8)
    assert abs(one - third) > 1e-7


@given(families, seeds)
def test_duplicating_every_unit_doubles_the_log_likelihood(family, seed):
    data = small(family, seed)
    twice = pd.concat([data, data.assign(unit="copy of " + data["unit"])], ignore_index=True)
    values = gentle_values(model := model_of(TERMS, data, family))
    assert integral(model_of(TERMS, twice, family), values)[0] == pytest.approx(
        2 * integral(model, values)[0], abs=1e-7
    )


@given(families, seeds)
def test_switching_a_dependence_off_gives_the_model_without_it(family, seed):
    data = small(family, seed)
    values = gentle_values(model := model_of(TERMS, data, family))
    mixed, serial = model_of("x + (1 + x | unit)", data, family), model_of(f"x + {OWN_LAGS}", data, family)
    no_feedback = {label: 0 if "glarma" in label else value for label, value in values.items()}
    no_effects = {label: 1e-9 if "unit_sd" in label else value for label, value in values.items()}
    assert integral(model, no_feedback)[0] == pytest.approx(integral(mixed, values)[0], abs=1e-8)
    expected = kernel_loglik(serial, {label: values[label] for label in serial.priors})
    assert integral(model, no_effects)[0] == pytest.approx(expected, abs=1e-8)


def test_a_by_column_that_changes_within_a_unit_is_refused():
    data = small("poisson")
    data.loc[15, "kind"] = "a"
    with pytest.raises(bp.InputError, match=r"'kind' must be constant within a unit.*row 15 \(unit u01, t 4\)"):
        model_of("glarma(ar=1, by=kind)", data)


def test_a_missing_by_label_is_refused():
    data = small("poisson")
    with pytest.raises(bp.InputError, match="'kind' is missing in row 15"):
        model_of("glarma(ar=1, by=kind)", data.assign(kind=data["kind"].mask(data.index == 15)))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("ar={'a': [1], 'b': [2]}", "need `by=`"),
        ("ar={'a': [1]}, by=kind", r"lacks the level b. Give \[\]"),
        ("ar={'a': [1], 'b': [1], 'c': [1]}, by=kind", "'c' is no level of kind"),
        ("ar={'a': [], 'b': []}, by=kind", "has no lags"),
        ("ar={'a': [1], 'b': [40]}, by=kind", r"glarma_phi\[b, 40\] cannot be estimated"),
    ],
)
def test_bad_lags_of_a_level_are_refused(options, message):
    with pytest.raises(bp.InputError, match=message):
        model_of(f"glarma({options})", small("poisson"))


def test_a_tied_time_is_refused_by_feedback_alone():
    data = small("poisson")
    data = pd.concat([data, data.loc[[15]]], ignore_index=True)
    assert "unit_sd[Intercept]" in model_of("(1 | unit)", data).priors
    with pytest.raises(bp.InputError, match=r"one row at each time.*\(unit u01, t 4\)"):
        model_of("(1 | unit) + glarma(ar=1)", data)
