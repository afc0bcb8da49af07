"""Compiling in a second process."""

import pytest

from bayes_panels.kernels import ahead, callbacks, compiled


@pytest.fixture
def empty_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("BAYES_PANELS_CACHE", str(tmp_path))
    monkeypatch.setattr(ahead, "available_cores", lambda: 2)
    monkeypatch.setattr(ahead, "_helpers", [])
    monkeypatch.setattr(ahead.multiprocessing, "parent_process", lambda: None)
    compiled.code_folder.cache_clear()
    yield
    ahead.stop_helpers()
    compiled.code_folder.cache_clear()


def test_one_helper_starts_before_the_model_is_known_and_fills_the_cache(empty_cache):
    ahead.start_helper()
    assert ahead.start_compiling(["predictor"]) and ahead.start_compiling(["predictor"])
    (helper,) = ahead._helpers
    assert helper.wait(timeout=300) == 0
    assert callbacks.RECORD.was_begun and not ahead.start_compiling(["predictor"])
    ahead.start_helper()
    assert ahead._helpers == [helper]


def test_a_helper_does_not_outlive_its_program(empty_cache):
    ahead.start_compiling([])
    ahead.stop_helpers()
    assert ahead._helpers[0].returncode not in (None, 0)
