"""Random small models give one fit however they are spelled. The study of this name runs many more."""

from dataclasses import replace

import pytest

from bayes_panels.families import FAMILIES
from bayes_panels.maximum_likelihood.methods import METHODS
from validation.studies import formula_invariance


@pytest.fixture(scope="module")
def judged():
    """Each method in turn, each family, and more of those that have respellings of their own."""
    families = enumerate([*FAMILIES, *["categorical"] * 4, *["cumulative"] * 4, *["binomial"] * 4], 100)
    return [
        *map(formula_invariance.judge, range(30)),
        *(formula_invariance.judge(at, "auto", family) for at, family in families),
    ]


def test_no_respelling_changes_a_fit_in_silence(judged):
    assert [own for own in judged if own["verdict"] == "DIFFERENT"] == []
    assert sum(own["verdict"] == "same" for own in judged) > 0.9 * len(judged)


def test_the_models_cover_every_family_method_and_respelling(judged):
    assert {own["family"] for own in judged} == set(FAMILIES)
    assert {own["method"] for own in judged} == {"auto", *METHODS}
    assert {change for own in judged for change in own["changes"]} == set(formula_invariance.RESPELLINGS)


def test_a_respelling_that_changes_the_model_is_caught(monkeypatch):
    def shuffle_x(model, rng):
        return replace(model.with_columns(x=rng.permutation(model.rows.x)), changes=("x shuffled",))

    monkeypatch.setattr(formula_invariance, "respell", shuffle_x)
    assert "DIFFERENT" in {formula_invariance.judge(number)["verdict"] for number in range(4)}
