"""Programs written against a released commit keep working, and its saved fits open whole. See write.py."""

import json
from pathlib import Path

import numpy as np
import pytest

import bayes_panels as bp
from tests.released import observe
from tests.released.cases import CASES, UNCHANGED, tables

HERE = Path(__file__).parent
pytestmark = pytest.mark.filterwarnings("ignore::bayes_panels.ModelWarning", "ignore::bayes_panels.ConvergenceWarning")


def recorded(name):
    return json.loads((HERE / f"{name}.json").read_text())


def still_takes(old, new):
    """Whether every call that suited the arguments `old` means the same with `new`."""
    old_places, new_places = ([each for each in own if each.startswith("positional")] for own in (old, new))
    added = [each for each in new if each not in old]
    return (
        set(old) <= set(new)
        and new_places[: len(old_places)] == old_places
        and all("=" in each or each.startswith("var_") for each in added)
    )


def test_a_moved_renamed_or_newly_required_argument_is_noticed():
    a, b, c = "positional_or_keyword a", "positional_or_keyword b=1", "positional_or_keyword c=2"
    assert still_takes([a, b], [a, b, c, "keyword_only d=None"])
    for broken in ([a, c, b], [a, c], [a, "positional_or_keyword b=2"], [a, b, "keyword_only d"]):
        assert not still_takes([a, b], broken)


@pytest.mark.parametrize("release", [1, 2])
def test_public_names_take_the_same_arguments(release):
    old, new = recorded(f"signatures_{release}"), observe.signatures()
    assert not old.keys() - new.keys()
    assert not [name for name in old if (old[name] is None) != (new[name] is None)]
    assert not {name: new[name] for name in old if old[name] and not still_takes(old[name], new[name])}


@pytest.mark.parametrize("release", [1, 2])
def test_the_command_takes_the_same_flags(release):
    old, new = recorded(f"flags_{release}"), observe.flags()
    assert not old.keys() - new.keys()
    commands = {flag.split()[0] for flag in old}
    required = [flag for flag in new if new[flag]["required"] and flag.split()[0] in commands]
    assert not [flag for flag in required if not old.get(flag, {}).get("required")]
    for flag, was in old.items():
        assert new[flag]["values"] == was["values"], flag
        assert new[flag]["default"] == was["default"] or not (new[flag]["default"] or was["default"]), flag
        assert new[flag]["choices"] is None or (was["choices"] and set(was["choices"]) <= set(new[flag]["choices"]))


def assert_as_recorded(fit, name):
    old, new = recorded(f"fits/{name}"), observe.behaviour(fit, tables(CASES[name].steps)[1])
    assert new["words"] == old["words"]
    assert all(hasattr(fit, attribute) for attribute in old["attributes"])
    for key, values in old["numbers"].items():
        np.testing.assert_allclose(new["numbers"][key], values, rtol=1e-6, atol=1e-9, err_msg=key)


@pytest.mark.parametrize("name", CASES)
def test_a_saved_fit_has_the_same_summary_priors_step_and_forecast(name):
    assert_as_recorded(bp.load(HERE / "fits" / f"{name}.nc"), name)


@pytest.mark.parametrize(
    "name", ["and_between_comparisons", "fortnights", "map", "trailing_space", "year_slopes_posterior"]
)
def test_a_fit_keeps_its_reading_when_it_is_saved_again(name, tmp_path):
    bp.load(HERE / "fits" / f"{name}.nc").save(tmp_path / "again.nc")
    assert_as_recorded(bp.load(tmp_path / "again.nc"), name)


@pytest.mark.parametrize("name", UNCHANGED)
def test_a_program_makes_a_model_with_the_same_labels_and_step(name):
    case, saved = UNCHANGED[name], bp.load(HERE / "fits" / f"{name}.nc").model
    model = bp.Model(case.formula, tables()[0], **case.arguments)
    assert list(model.priors) == list(saved.priors)
    assert observe.step(model) == observe.step(saved)


@pytest.mark.parametrize("name", ["transforms", "splines", "periodic_spline", "lags", "glarma", "dynamic", "cyclic"])
def test_a_program_finds_the_same_maximum(name):
    case, saved = UNCHANGED[name], bp.load(HERE / "fits" / f"{name}.nc")
    fit = bp.Model(case.formula, tables()[0], **case.arguments).fit_mle(case.method)
    assert fit.loglik == pytest.approx(saved.loglik, abs=1e-4)
    coefficients = [each.summary().filter(like="beta[", axis=0)["estimate"] for each in (fit, saved)]
    np.testing.assert_allclose(*coefficients, atol=1e-3)
