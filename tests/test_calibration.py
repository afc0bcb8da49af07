"""The calibration study's statistics, and that its simulators state the same models as the library."""

import itertools

import numpy as np
import pytest
from scipy import stats

from bayes_panels.many.jobs import Record
from validation.calibration import page, statistics
from validation.calibration.cases import CASES, WRONG
from validation.calibration.replicate import draw_truth, quantities, values_of
from validation.calibration.statistics import KEPT, band, counts_below, covered, p_value, randomised_pit, rank


def normal_ranks(rng, prior_sd=1.0, shift=0.0):
    """A mean from Normal(0, 1), seen once with noise of s.d. 1, among draws of its conjugate posterior."""
    truth, share = rng.normal(size=200), prior_sd**2 / (1 + prior_sd**2)
    draws = rng.normal(share * rng.normal(truth) + shift, np.sqrt(share), (KEPT, 200)).T
    return np.array([rank(*pair, rng) for pair in zip(truth, draws, strict=True)])


def test_the_p_value_is_exact():
    every = np.array(list(itertools.product(range(KEPT + 1), repeat=2)))
    least = np.array([statistics._tails(2)[np.arange(KEPT), counts_below(ranks)].min() for ranks in every])
    for at in (0, 105, 1290, 4950, 8787):
        assert p_value(every[at]) == pytest.approx(np.mean(least <= least[at] * (1 + 1e-9)))


def test_uniform_ranks_leave_the_band_at_its_level_and_then_are_rejected():
    low, high = band(200, 0.05)
    samples = np.random.default_rng(0).integers(KEPT + 1, size=(5000, 200))
    counts = np.array([counts_below(ranks) for ranks in samples])
    left = ((counts < low) | (counts > high)).any(axis=1)
    assert stats.binomtest(int(left.sum()), len(left), 0.05).pvalue > 0.001
    assert [p_value(ranks) <= 0.05 for ranks in samples[:100]] == left[:100].tolist()


def test_a_wrong_posterior_is_rejected_and_a_right_one_is_not():
    rng, level = np.random.default_rng(0), 0.01 / 50
    assert p_value(normal_ranks(rng)) > level
    assert p_value(normal_ranks(rng, prior_sd=0.5)) < level
    assert p_value(normal_ranks(rng, shift=0.35)) < level


def test_randomised_intervals_of_counts_have_their_level():
    rng = np.random.default_rng(0)
    pit = [randomised_pit(own[0], own[1:], rng) for own in rng.poisson(0.7, (4000, 30))]
    for level in statistics.LEVELS:
        low, high = statistics.coverage_range(len(pit), level, 0.001)
        assert low <= covered(pit, level).mean() <= high


@pytest.mark.parametrize("case", CASES, ids=lambda case: case.key)
def test_the_simulator_draws_what_the_model_has_as_its_prior(case):
    truth, y = draw_truth(case, 2000, np.random.default_rng(0))
    model = case.model(case.table(y[0]))
    assert set(model.priors) == set(case.priors)
    prior = model.prior_predictive(2000, seed=0)
    ours, theirs = quantities(case, truth, y[0]), quantities(case, values_of(case, prior["prior"], truth), y[0])
    fitted = np.delete(y[..., : case.steps], case.missed, axis=2)
    responses = fitted, prior["prior_predictive"]["y"].to_numpy().reshape(2000, case.units, -1)
    for found, own in zip((ours, theirs), responses, strict=True):
        if case.spline:  # The first steps have no lags.
            own = own[..., (case.design().spline.fitted.start or 0) - case.steps :]
        found |= {"mean": own.mean(axis=(1, 2)), "roughness": np.abs(np.diff(own)).mean(axis=(1, 2))}
    p_values = {name: stats.ks_2samp(ours[name], theirs[name], method="asymp").pvalue for name in ours}
    assert min(p_values.values()) > 0.01 / (len(CASES) * len(ours)), p_values


def test_the_page_shows_a_rejection_an_error_and_poor_coverage():
    rng = np.random.default_rng(0)

    def results(case, ranks, pit):
        values = [{"converged": True, "ranks": {"mean": r}, "pit": [u, u]} for r, u in zip(ranks, pit, strict=True)]
        failed = [Record(-1, None, "broke", 0, 1.0)] * 5
        return page.Results(case, "nuts", [Record(at, value, None, 0, 1.0) for at, value in enumerate(values)] + failed)

    even = np.arange(200)
    classes = [results(CASES[0], even // 2, (even + 0.5) / 200), results(CASES[1], even // 2, even / 1600)]
    wrong = results(WRONG, normal_ranks(rng, shift=1), even / 200)
    version, table, *_ = page.blocks([*classes, wrong], "abc1234")
    right, narrow, rejected = table.splitlines()[2:]
    assert "abc1234" in version
    assert right.endswith("| 1 | 90%, 90% | 0, and 5 failed |")
    assert "†" in narrow
    assert "**rejected**" in rejected
