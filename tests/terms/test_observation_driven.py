"""The states that step through a simulation agree with the likelihood's pass through the data."""

import numpy as np
import pandas as pd
import pytest

import bayes_panels as bp
from bayes_panels.forecast.responses import memory_before
from bayes_panels.model.draws import repeated
from bayes_panels.terms.observation_driven import Inputs, Stretch


@pytest.mark.filterwarnings("ignore::bayes_panels.ModelWarning")
@pytest.mark.parametrize("first_time", [0, 12])
@pytest.mark.parametrize(
    "terms",
    [
        "x * log1p(lag(y))",
        "x + glarma(ar=1, ma=[3])",
        "x + epidemic(lags=2)",
        "x + epidemic() + glarma(ma=[2])",
        "x + epidemic() + log1p(lag(y, 2))",
    ],
)
def test_states_that_record_the_observed_responses_give_the_fitted_eta(terms, first_time):
    rng = np.random.default_rng(0)
    data = pd.DataFrame([(g, t) for g in range(3) for t in range(g, 25) if t != 15 + g], columns=["g", "t"])
    data = data.assign(x=rng.normal(size=len(data)), y=rng.poisson(3, len(data)))
    spec = bp.Model(f"y ~ {terms}", data, family="poisson", time="t", unit="g")._spec
    draws = {name: values + 0.1 * rng.random(values.shape) for name, values in repeated(spec.starts, 2).items()}
    rows = spec.observed[spec.rows.column("t").to_numpy()[spec.observed] >= first_time]
    stretch = Stretch(spec.scope.on(rows), spec.y, spec.offsets[rows], spec.trials_or_se[rows])
    inputs = Inputs(draws, spec.formulas_alone().base(draws, rows), memory=memory_before(spec, draws, stretch))
    states = [term.start(stretch, inputs, rng) for term in spec.observation_driven]
    fitted = spec.eta(draws)
    for time in np.unique(states[0].times):
        places = np.flatnonzero(states[0].times == time)
        eta = inputs.base[:, places]
        for state in states:
            eta = state.apply(eta, places)
        np.testing.assert_allclose(eta, fitted[:, rows[places]], atol=1e-10)
        for state in states:
            state.record(spec.y[rows[places]], spec.row_at(draws, eta, rows[places]), places)
