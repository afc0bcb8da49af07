"""Seeds, sampler options and automatic continuation."""

import warnings
from dataclasses import replace

import numpy as np
import pytest

import bayes_panels as bp
from bayes_panels.posterior import sample
from tests import dense

MODEL = bp.Model("y ~ x + ar1()", dense.series(times=20, level=2), family="poisson", time="t")


def short_fit(**options):
    with warnings.catch_warnings(action="ignore", category=bp.ConvergenceWarning):
        return MODEL.fit(**{"draws": 60, "tune": 100, "chains": 2, "seed": 1, "progress": False, **options})


def path(fit):
    return fit.idata["posterior"]["ar1"].to_numpy()


@pytest.mark.stack
@pytest.mark.parametrize("chains", [1, 3])
def test_one_seed_gives_one_result_on_any_number_of_cores(chains):
    first, again, other = (short_fit(chains=chains, cores=cores, seed=seed) for cores, seed in [(1, 0), (2, 0), (1, 1)])
    assert first.idata.equals(again.idata)
    assert not np.allclose(path(first), path(other))
    assert len({chain.tobytes() for chain in path(first)}) == chains


def test_without_a_seed_a_fresh_one_is_recorded():
    first, second = short_fit(seed=None), short_fit(seed=None)
    assert not np.allclose(path(first), path(second))
    np.testing.assert_array_equal(path(first), path(short_fit(seed=first.diagnostics["seed"])))


@pytest.mark.stack
def test_explicit_options_are_kept_and_reach_nutpie(monkeypatch):
    import nutpie

    calls, original = [], nutpie.sample
    monkeypatch.setattr(nutpie, "sample", lambda *args, **options: calls.append(options) or original(*args, **options))
    given = {"draws": 37, "tune": 123, "target_accept": 0.55}
    fit = short_fit(chains=3, **given)
    assert [{name: call[name] for name in given} for call in calls] == [given] * 3
    assert fit.diagnostics.items() >= (given | {"chains": 3, "sampler": "nutpie"}).items()
    assert path(fit).shape == (3, 37, 20)


@pytest.mark.stack
def test_target_accept_takes_effect():
    bold, careful = (short_fit(target_accept=target, tune=300).idata["sample_stats"] for target in (0.6, 0.97))
    assert careful["step_size"].mean() < 0.7 * bold["step_size"].mean()
    assert careful["acceptance_rate"].mean() > 0.9 > bold["acceptance_rate"].mean()


def test_too_few_draws_give_a_warning_with_the_parameter_and_the_remedy():
    with pytest.warns(bp.ConvergenceWarning, match=r"ESS is below 400 for .*ar1_sigma.*more `draws`"):
        fit = MODEL.fit(draws=30, tune=200, seed=1, progress=False)
    assert not fit.converged
    assert "NOT CONVERGED" in repr(fit)


@pytest.mark.stack
@pytest.mark.parametrize(("draws", "chains", "tune"), [(1, 1, 50), (1, 2, 50), (3, 1, 1)])
def test_the_smallest_runs_return_and_do_not_converge(draws, chains, tune):
    fit = short_fit(draws=draws, chains=chains, tune=tune)
    assert not fit.converged
    assert fit.summary()["mean"].notna().all()


def test_draws_double_until_the_chains_have_mixed(monkeypatch):
    monkeypatch.setattr(sample, "DRAWS", 50)
    fit, first = short_fit(draws=None, tune=300, target_accept=0.95), short_fit(draws=50, tune=300, target_accept=0.95)
    lengths = [attempt["draws"] for attempt in fit.diagnostics["attempts"]]
    assert fit.converged
    assert len(lengths) > 2
    assert lengths == [50 * 2**k for k in range(len(lengths))]
    np.testing.assert_array_equal(path(fit)[:, :50], path(first))
    assert not np.allclose(path(fit)[:, 50:100], path(first))
    assert fit.idata["sample_stats"]["diverging"].shape == path(fit).shape[:2] == (2, lengths[-1])


def test_draws_stop_at_their_cap(monkeypatch):
    monkeypatch.setattr(sample, "DRAWS", 10)
    monkeypatch.setattr(sample, "MOST_DRAWS", 40)
    fit = short_fit(draws=None, target_accept=0.9)
    assert [attempt["draws"] for attempt in fit.diagnostics["attempts"]] == [10, 20, 40]
    assert not fit.converged


@pytest.mark.parametrize(
    ("clean_from", "given", "tried"),
    [(0.95, None, [0.9, 0.95]), (1, None, [0.9, 0.95, 0.99]), (0.9, 0.85, [0.85])],
    ids=["cured", "capped", "explicit"],
)
def test_a_divergence_raises_target_accept_unless_it_was_given(monkeypatch, clean_from, given, tried):
    original = sample.run_chains

    def with_divergence(*args, **options):
        run = original(*args, **options)
        diverging = np.zeros_like(run.statistics["diverging"])
        diverging[0, 0] = options["target_accept"] < clean_from
        return replace(run, statistics=run.statistics | {"diverging": diverging})

    monkeypatch.setattr(sample, "run_chains", with_divergence)
    fit = short_fit(target_accept=given)
    assert [attempt["target_accept"] for attempt in fit.diagnostics["attempts"]] == tried
    assert fit.diagnostics["draws"] == 60
    assert any("1 of 120 draws diverged" in text for text in fit.diagnostics["warnings"]) == (tried[-1] < clean_from)


@pytest.mark.stack
def test_real_divergences_are_counted_and_prevent_convergence():
    fit = short_fit(target_accept=1e-4, draws=200)  # steps far too long to integrate
    assert fit.diagnostics["divergences"] == fit.idata["sample_stats"]["diverging"].sum() > 0
    assert not fit.converged


@pytest.mark.parametrize("progress", [True, False])
def test_progress_goes_to_standard_error_or_nowhere(capfd, progress):
    short_fit(progress=progress)
    out, err = capfd.readouterr()
    assert out == ""
    assert "Sampling" in err if progress else err == ""


ROW_GROUPS = {"log_likelihood", "posterior_predictive"}


@pytest.mark.parametrize(
    ("store", "most", "kept"), [("auto", 2400, True), ("auto", 2399, False), (True, 10, True), (False, 2400, False)]
)
def test_store_decides_what_idata_holds_and_nothing_else(monkeypatch, store, most, kept):
    full = short_fit()
    expected = full.idata
    monkeypatch.setattr("bayes_panels.api.fit.MOST_STORED_VALUES", most)
    fit = short_fit(store=store)
    assert ROW_GROUPS & set(fit.idata.children) == (ROW_GROUPS if kept else set())
    assert ("ar1" in fit.idata["posterior"]) == kept
    assert fit.log_likelihood().equals(expected["log_likelihood"]["y"])
    assert fit.posterior_predictive(seed=1).equals(expected["posterior_predictive"]["y"])
    assert fit.effects("ar1").equals(full.effects("ar1"))
    assert fit.forecast({"t": [21], "x": [0]}, seed=1).draws.equals(full.forecast({"t": [21], "x": [0]}, seed=1).draws)
