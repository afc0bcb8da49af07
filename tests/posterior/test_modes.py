"""Chains start on the posterior's highest peaks, are held against them, and are not rerun without end."""

import numpy as np
import pytest

import bayes_panels as bp
from bayes_panels.posterior import mixing, sample
from bayes_panels.posterior.modes import Modes
from tests.maximum_likelihood.test_peaks import influenza


def chains_at(*levels):
    return np.array(levels)[:, None] + np.random.default_rng(0).normal(0, 1.5, (len(levels), 200))


@pytest.mark.parametrize(
    ("levels", "sign"),
    [((-100, -101), None), ((-100, -130), "1 of 2 chains lie about 30"), ((-228, -228), "2 of 2 chains lie about 128")],
)
def test_draws_are_held_against_the_best_mode(levels, sign):
    problems = Modes([], np.array([-100.0]), False, False).problems(chains_at(*levels), have_mixed=True)
    assert [sign in problem and "several modes" in problem for problem in problems] == [True] * bool(sign)


def test_only_a_chain_that_left_its_own_mode_has_fallen():
    modes = Modes([], np.array([-100.0, -120.0]), True, False)
    assert modes.fallen(chains_at(-100, -120, -120, -120)).tolist() == [False, False, True, False]


def test_every_chain_ends_on_the_peak_that_holds_the_posterior():
    fit = influenza("poisson").fit(seed=1, progress=False)
    assert fit.converged
    assert fit.log_likelihood().sum("row").mean("draw").min() > -8255  # the first search stops at -12,107


def test_reruns_stop_at_the_limit_of_work_and_say_so_early(monkeypatch, capsys):
    monkeypatch.setattr(sample, "MOST_WORK", 2)
    monkeypatch.setattr("bayes_panels.posterior.progress.HARD", 1)
    monkeypatch.setattr(mixing, "LEAST_ESS", 1e6)
    with pytest.warns(bp.ConvergenceWarning, match="No more runs were tried"):
        fit = influenza("poisson").fit(seed=1)
    assert len(fit.diagnostics["attempts"]) == 1
    assert "hard to sample" in capsys.readouterr().err
