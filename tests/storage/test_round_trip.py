"""A loaded fit is the fit that was saved."""

import datetime as dt
import subprocess
import sys
from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import xarray as xr
from dateutil import tz

import bayes_panels as bp
from bayes_panels.formula import functions
from bayes_panels.parameters.prior import Prior
from tests.storage import examples
from tests.support import case_mle, case_posterior

pytestmark = pytest.mark.filterwarnings("ignore::bayes_panels.ModelWarning", "ignore::bayes_panels.ConvergenceWarning")
KEPT = Path(__file__).parent / "format_1"
IN_A_NEW_PROCESS = """
import pathlib, sys
import numpy as np
import bayes_panels as bp
from tests.storage import examples
for path in pathlib.Path(sys.argv[1]).glob("*.nc"):
    np.savez(path.with_suffix(""), *examples.forecast(bp.load(path)))
assert "pymc" not in sys.modules
"""


def again(fit, folder):
    fit.save(folder / "fit.nc")
    return bp.load(folder / "fit.nc")


def test_every_term_and_family_forecasts_the_same_draws_in_a_new_process(tmp_path):
    fits = {f"{name} posterior": examples.invented_posterior(examples.model(name)) for name in examples.MODELS}
    fits |= {f"{name} mle": examples.mle(name) for name, case in examples.MODELS.items() if case[2]}
    for name, fit in fits.items():
        fit.save(tmp_path / f"{name}.nc")
    subprocess.run([sys.executable, "-c", IN_A_NEW_PROCESS, tmp_path], cwd=Path(__file__).parents[2], check=True)
    for name, fit in fits.items():
        for found, expected in zip(np.load(tmp_path / f"{name}.npz").values(), examples.forecast(fit), strict=True):
            np.testing.assert_array_equal(found, expected, name)
        loaded = bp.load(tmp_path / f"{name}.nc")
        assert (type(loaded), repr(loaded), repr(loaded.model)) == (type(fit), repr(fit), repr(fit.model))
        assert loaded.fitted().index.equals(fit.fitted().index)


def test_the_examples_cover_every_term_and_family():
    from bayes_panels.families import FAMILIES
    from bayes_panels.terms import NAMED_TERMS

    formulas, families, *_ = zip(*examples.MODELS.values(), strict=True)
    assert set(families) == set(FAMILIES)
    assert all(f"{term}(" in " ".join(formulas) for term in NAMED_TERMS)


@pytest.mark.stack
def test_a_sampled_posterior_comes_back_whole(tmp_path):
    fit = case_posterior("boat race winners")
    loaded = again(fit, tmp_path)
    assert loaded.diagnostics == fit.diagnostics
    assert loaded.versions == fit.versions
    assert loaded.idata.identical(fit.idata)
    assert loaded.forecast(horizon=3, seed=2).draws.identical(fit.forecast(horizon=3, seed=2).draws)
    assert bp.cross_check(loaded, case_mle("boat race winners")).equals(
        bp.cross_check(fit, case_mle("boat race winners"))
    )
    with xr.open_datatree(tmp_path / "fit.nc", engine="h5netcdf") as tree:
        assert (tree.attrs["formula"], tree.attrs["seed"]) == ("cambridge_win ~ 1 + ar1()", "1")
        assert f"numpy {np.__version__}" in tree.attrs["versions"]
        for group, name in (("posterior", "beta"), ("posterior", "ar1_rho"), ("sample_stats", "diverging")):
            xr.testing.assert_equal(tree[group][name], fit.idata[group][name])


@pytest.mark.stack
@pytest.mark.parametrize("python", ["3.11", "3.13"])
@pytest.mark.parametrize("kind", ["posterior", "mle"])
def test_files_of_format_1_still_open(kind, python):
    """These files are never written again. Their tables were printed by the process that fitted them."""
    fit = bp.load(KEPT / f"{kind}_{python}.nc")
    assert fit.versions["python"].startswith(python)
    expected = pd.read_csv(KEPT / f"{kind}_{python}.csv", index_col=0)["value"]
    np.testing.assert_allclose(fit.summary().iloc[:, 0], expected[fit.summary().index], rtol=1e-9)
    fitted = expected[expected.index.str.startswith("fitted")]
    np.testing.assert_allclose(fit.fitted().iloc[: len(fitted)], fitted, rtol=1e-6)


def test_later_defaults_and_transforms_do_not_change_a_fit(tmp_path, monkeypatch):
    fit = examples.mle("transforms")
    fit.save(tmp_path / "fit.nc")
    scale = functions.TRANSFORMS["scale"]
    monkeypatch.setattr(Prior, "rounded", classmethod(lambda cls, kind, *values: cls(kind, (*values[:-1], 99.0))))
    monkeypatch.setitem(functions.TRANSFORMS, "scale", lambda *args, **options: scale(*args, ddof=20, **options))
    fresh, loaded = bp.Model._from_recipe(fit.model._recipe), bp.load(tmp_path / "fit.nc")
    assert fresh.priors != fit.model.priors
    assert not np.allclose(fresh._spec.design, fit._spec.design)
    assert loaded.model.priors == fit.model.priors
    assert loaded.fitted().equals(fit.fitted())


def test_columns_that_the_model_does_not_use_stay_out_of_the_file(tmp_path):
    frame = pd.DataFrame({"y": [1, 3, 2], "patient": ["Ada Example", "b", "c"], "odd": [object()] * 3})
    assert list(again(bp.Model("y ~ 1", frame, family="poisson").fit_mle(), tmp_path).model._data) == ["y"]
    assert b"Ada Example" not in (tmp_path / "fit.nc").read_bytes()


DAYS = pd.date_range("2024-03-28", periods=6)
TIMES = {
    "seconds": (DAYS.as_unit("s"), None),
    "a zone": (DAYS.tz_localize("Europe/London"), None),
    "dateutil's zone": (DAYS.tz_localize(tz.gettz("Europe/Berlin")), None),
    "an offset": (DAYS.tz_localize(dt.timezone(dt.timedelta(hours=5.5))), pd.Timedelta(hours=12)),
    "UTC": (DAYS.tz_localize("UTC"), dt.timedelta(days=1)),
    "month ends": (pd.date_range("2024-01-31", periods=6, freq="ME"), pd.offsets.MonthEnd()),
    "quarters": (pd.period_range("2020Q1", periods=6, freq="Q-MAR"), None),
    "durations": (DAYS - DAYS[0], "12h"),
    "dates": (DAYS.date, None),
    "datetimes": (pd.Series(DAYS.tz_localize("Asia/Tokyo").to_pydatetime(), dtype=object), None),
    "Arrow's dates": (pd.array(DAYS.date, pd.ArrowDtype(pa.date32())), None),
    "waves": (pd.Categorical(list("fedcba"), list("fedcbazy"), ordered=True), None),
    "nullable": (pd.array(range(6), "UInt8"), np.float32(0.5)),
}


@pytest.mark.stack
@pytest.mark.parametrize("name", TIMES)
def test_every_kind_of_time_forecasts_the_same_times(name, tmp_path):
    times, step = TIMES[name]
    fit = bp.Model("y ~ 1", pd.DataFrame({"y": range(6), "t": times}), family="poisson", time="t", step=step).fit_mle()
    assert repr(again(fit, tmp_path).forecast(horizon=2, seed=1)) == repr(fit.forecast(horizon=2, seed=1))


LABELS = {
    "text": pd.array(["007", "", "a\0\n\U0001f600"], "string"),
    "objects": pd.Series(["7", 7, 7.5], dtype=object),
    "booleans": pd.array([True, False, True], "boolean"),
    "floats": np.array([0.5, 1.5, np.inf], np.float32),
    "huge": np.array([2**63 + 1, 2**63 + 2, 0], np.uint64),
    "decimals": [Decimal("1.10"), Decimal(2), Decimal(3)],
    "bytes": [b"\xff", b"a", b""],
    "intervals": pd.cut([1, 5, 9], 3),
    "dated categories": pd.Categorical(DAYS[[0, 1, 3]]),
    "Arrow's text": pd.array(["a", "b", "c"], pd.ArrowDtype(pa.string())),
    "Arrow's integers": pd.array([1, 2, 3], "int32[pyarrow]"),
}


@pytest.mark.stack
@pytest.mark.parametrize("name", LABELS)
def test_labels_and_indexes_keep_their_types(name, tmp_path):
    frame = pd.DataFrame({"g": LABELS[name]}).iloc[[0, 1, 2, 2, 1, 0]]
    frame["y"] = pd.array([1, None, 2, 3, 4, 5], "Int64")
    frame.index = pd.MultiIndex.from_arrays([frame["g"], list(DAYS)], names=["own", None])
    for data in (frame, frame.droplevel(1), frame.reset_index(drop=True)[::-1]):
        loaded = again(bp.Model("y ~ 1", data, family="poisson", unit="g").fit_mle(), tmp_path).model._data
        pd.testing.assert_frame_equal(loaded, data, check_index_type=False)


def test_a_value_with_no_plain_form_is_refused_by_name(tmp_path):
    frame = pd.DataFrame({"y": [1, 2]}, index=[frozenset([1]), frozenset([2])])
    with pytest.raises(bp.InputError, match="type frozenset"):
        bp.Model("y ~ 1", frame, family="poisson").fit_mle().save(tmp_path / "fit.nc")
    assert not list(tmp_path.iterdir())
