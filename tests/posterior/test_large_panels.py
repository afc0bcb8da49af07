"""What keeps the sampler quick on panels, and what it does when it is not."""

import _thread
import signal
import threading

import numpy as np
import pandas as pd
import pytest

import bayes_panels as bp
from bayes_panels.kernels import callbacks
from bayes_panels.model.merged import merged
from bayes_panels.posterior import chains
from bayes_panels.posterior.density import compile_density
from bayes_panels.posterior.pilot import approximate_likelihood
from bayes_panels.posterior.progress import SlowRunNotices


def panel(units, times, level):
    rng = np.random.default_rng(0)
    unit, t = np.indices((units, times)).reshape(2, -1)
    eta = level + rng.normal(0, 0.5, units)[unit] + np.sin(t / 9 + unit) / 4 + np.cos(t / 20) / 4
    return pd.DataFrame({"unit": unit, "t": t, "late": t > times / 2, "w": 1 + t % 3, "y": rng.poisson(np.exp(eta))})


@pytest.mark.parametrize(("level", "is_whole"), [(0, False), (8, True)])
def test_a_shared_path_is_tied_to_the_units_own_where_the_counts_confound_them(level, is_whole):
    formula = "y ~ (1 | unit) + trend() + ar1(per=unit)"
    spec = bp.Model(formula, panel(30, 80, level), family="poisson", time="t", unit="unit")._spec
    system = approximate_likelihood(spec).system
    assert system.is_whole == is_whole
    assert system.pattern.work > 5 * len(spec.observed)  # A unit's effect is always tied to its path.


@pytest.mark.parametrize(
    ("formula", "family"),
    [
        ("y ~ late + (1 | unit)", "poisson"),
        ("y | weights(w) ~ late + (late | unit); nb_alpha ~ late", "negative_binomial"),
        ("y ~ late + (1 | unit)", "cumulative"),
    ],
)
def test_merging_equal_rows_keeps_the_likelihood(formula, family):
    spec = bp.Model(formula, panel(10, 150, 0).assign(y=lambda own: own["y"].clip(upper=3)), family=family)._spec
    fewer = merged(spec)
    assert len(fewer.observed) <= 80
    rng = np.random.default_rng(1)
    draws = {name: own[None] for name, own in spec.starts.items()}
    draws |= {term.name: rng.normal(size=(1, term.size)) for term in spec.latent}
    totals = [
        own.family.log_densities(own.outcomes, own.eta(draws)[:, own.observed], draws).sum() for own in (spec, fewer)
    ]
    assert totals[0] == pytest.approx(totals[1], rel=1e-12)


def test_the_sampler_reads_merged_rows_as_it_reads_all(monkeypatch):
    def at_a_point():
        spec = bp.Model("y ~ late", panel(10, 150, 0), family="negative_binomial")._spec
        density = compile_density(spec)
        return density.input_bytes, np.hstack(density(density.start + 0.1))

    few, found = at_a_point()
    monkeypatch.setattr("bayes_panels.model.merged.LEAST_ROWS", np.inf)
    many, expected = at_a_point()
    assert few < many / 10
    np.testing.assert_allclose(found, expected, rtol=1e-10)


def test_rows_whose_order_matters_are_not_merged():
    spec = bp.Model("y ~ glarma(ar=1)", panel(10, 150, 0), family="poisson", time="t", unit="unit")._spec
    assert merged(spec) is spec


def test_a_long_run_is_announced_early_and_once():
    notices = SlowRunNotices(8000, can_approximate=True)
    assert not list(notices.news(2, 300, 1.0))
    (message,) = notices.news(10, 1000, 4.0)
    assert "about 13 minutes" in message
    assert "approximate" in message
    assert not list(notices.news(20, 2000, 8.0))
    assert not list(SlowRunNotices(8000, True).news(1000, 15_000, 4.0))
    assert "approximate" not in next(SlowRunNotices(8000, False).news(10, 1000, 4.0))


@pytest.fixture
def interruptible():
    """A shell's background job ignores SIGINT, so the handler of an interactive Python is put in place."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.mark.usefixtures("interruptible")
def test_an_interrupt_stops_the_gradients_at_once(monkeypatch):
    started, start = [], chains._Chain.start

    def start_and_interrupt(chain, target_accept):
        started.append(start(chain, target_accept))
        threading.Timer(0.05, _thread.interrupt_main).start()
        return chain

    monkeypatch.setattr(chains._Chain, "start", start_and_interrupt)
    model = bp.Model("y ~ ar1(per=unit)", panel(10, 150, 1), family="poisson", time="t", unit="unit")
    with pytest.raises(KeyboardInterrupt):
        model.fit(tune=100_000, chains=1, seed=1, progress=False)
    (chain,) = started
    assert chain._context[callbacks.STOP]
    assert callbacks.density(0, None, None, None, chain._context) == callbacks.REJECT
