"""Past a limit comes a quick refusal that allocates little, and docs/limits.md states the limits that hold."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayes_panels as bp
from bayes_panels.api.tables import MOST_FORECAST_VALUES
from bayes_panels.data.tables import limits
from bayes_panels.forecast import future
from bayes_panels.formula import circle, design, expression, lags, parse
from bayes_panels.model import assemble, response
from bayes_panels.posterior import sample
from bayes_panels.terms import glarma, group, knots
from tests.work import at_most
from validation.helpers.measure import peak_bytes

SMALL = pd.DataFrame({"y": np.arange(40) % 5, "x": np.sin(np.arange(40))})
MANY_LEVELS = pd.DataFrame({"y": np.arange(6000) % 60, "g": np.arange(6000)})
# One year typed as 9024, among minutes.
MISTYPED = SMALL.assign(t=[*pd.date_range("2024-01-01", periods=39, freq="min", unit="s"), pd.Timestamp("9024-01-01")])


def model(terms, data=SMALL, family="poisson", **more):
    return bp.Model(f"y ~ {terms}", data, family=family, **more)


def too_many_rows():
    return model("1", pd.DataFrame({"y": np.broadcast_to(np.int8(1), assemble.MOST_ROWS + 1)}, copy=False))


CASES = {
    "rows": (too_many_rows, assemble.MOST_ROWS),
    "steps of glarma": (lambda: model("glarma(ar=1)", MISTYPED, time="t"), glarma.MOST_STEPS),
    "steps of a smooth trend": (lambda: model("trend(order=2)", MISTYPED, time="t"), knots.MOST_KNOTS),
    "levels of a factor": (lambda: model("C(g)", MANY_LEVELS), design.MOST_COLUMNS),
    "levels of a response": (lambda: model("1", MANY_LEVELS, "cumulative"), response.MOST_CATEGORIES),
    "length": (lambda: model("x + " * 5000 + "x"), parse.LONGEST_FORMULA),
    "nesting": (lambda: model("(" * 21 + "x" + ")" * 21), parse.DEEPEST_NESTING),
    "terms": (lambda: model("*".join(f"I(x + {k})" for k in range(30))), design.MOST_TERMS),
    "period": (lambda: model("cyclic(y, 100000)"), circle.LONGEST_PERIOD),
    "draws": (lambda: model("ar1()").fit(draws=20_000_000), sample.MOST_VALUES),
    "horizon": (lambda: model("1").fit_mle().forecast(horizon=10**9), future.MOST_ROWS),
    "forecast values": (lambda: model("1").fit_mle().forecast(horizon=130_000), MOST_FORECAST_VALUES),
}


@pytest.fixture(autouse=True, scope="module")
def compiled():
    model("glarma(ar=1)").fit_mle()


@pytest.mark.parametrize("name", CASES)
def test_a_quick_refusal_that_gives_the_limit(name):
    action, limit = CASES[name]

    def refused():
        with at_most(100_000), pytest.raises(bp.InputError, match=f"{limit:,}"):
            action()

    assert peak_bytes(refused) < 100e6


@pytest.mark.parametrize("terms", ["ar1()", "trend()", "seasonal(4)", "dynamic(x)"])
def test_other_paths_cross_a_mistyped_year_in_one_step(terms):
    assert peak_bytes(lambda: model(terms, MISTYPED, time="t")) < 10e6


def test_levels_of_a_group(monkeypatch):
    monkeypatch.setattr(group, "MOST_LEVELS", 5999)
    with pytest.raises(bp.InputError, match="6,000 levels; the limit is 5,999"):
        model("(1 | g)", MANY_LEVELS)


def test_the_page_states_them():
    page = (Path(__file__).parents[2] / "docs" / "limits.md").read_text(encoding="utf-8")
    more = [group.MOST_LEVELS, limits.MAX_CELLS, limits.MAX_COLUMNS, lags.MOST_VALUES, expression.LARGEST_OPTION]
    assert all(f"| {limit:,} " in page for limit in [*(limit for _, limit in CASES.values()), *more])
    assert f"| {limits.MAX_BYTES / 1e6:g} MB" in page
