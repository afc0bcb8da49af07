"""The draws keep the spread of the weighted points, even in a long tail."""

import numpy as np

from bayes_panels.approximate.explorer import SPREAD_ERROR, Explorer
from bayes_panels.approximate.importance import Weighted, smoothed_draws
from bayes_panels.approximate.modes import Normal


class LongTailed(Explorer):
    def __init__(self):
        pass

    def quantities(self, points):
        return np.exp(1.2 * points)


def test_a_set_of_draws_whose_sd_is_off_by_chance_is_made_again():
    points = 2 * np.random.default_rng(0).normal(size=(2000, 1))
    weights = np.exp(-3 / 8 * points[:, 0] ** 2)
    sample = Weighted(points, weights / weights.sum(), [Normal(np.zeros(1), np.eye(1))])
    explorer = LongTailed()
    wanted = sample.sds(explorer.quantities(points)).item()

    def largest_error(draw):
        sets = (draw(sample, 1000, np.random.default_rng(seed))[0] for seed in range(20))
        return max(abs(explorer.quantities(draws).std() / wanted - 1) for draws in sets)

    assert largest_error(smoothed_draws) > 0.2
    assert largest_error(explorer._with_true_spread) < SPREAD_ERROR
