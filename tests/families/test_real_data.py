"""The families for untidy counts and measurements, on real data."""

import pytest

from tests.support import assert_matches, case_id, case_mle, cases


@pytest.mark.parametrize("case", cases("families"), ids=case_id)
def test_the_reference_fits(case):
    fit = case_mle(case["name"])
    assert fit.converged
    assert_matches(case, fit)
