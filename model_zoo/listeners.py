"""This fits equation 17 of Dunsmuir, McKendry and Dean to a panel that is **simulated** from their Table 1.

Published: Table 1 has a Cholesky factor, from which the standard deviations and the correlation here are worked out.
Its caption puts the cubic before the quadratic, but the variances in the text need the other order, which we take.

The listeners' responses and the music's intensity are not public. The changes in intensity here are independent
normal with s.d. 0.3, the same for every listener; 11 lead-in rows with no response supply the first lags.
"""

import numpy as np
import pandas as pd

import bayes_panels as bp
from model_zoo.comparison import SEED, Tables, parameters, show

FORMULA = (
    "rise ~ 1 + lags(intensity, 11, basis='poly', degrees=[2, 3])"
    " + (1 + lags(intensity, 11, basis='poly', degrees=[3]) | listener)"
    " + (0 + lags(intensity, 11, basis='poly', degrees=[2]) | listener)"
    " + glarma(ar=1, by=group)"
)
LEAD_IN, LENGTH = 11, 303
GROUP_SIZES = (2, 4, 11, 10, 5)
# Table 1 gives L, in the order intercept, quadratic, cubic that the variances in the paper's text imply.
L11, L22, L33, L31 = 0.863, 1.442, 2.379, 1.519
TABLE_1 = {
    "beta[Intercept]": -1.694,
    "beta[intensity_poly2]": 2.158,
    "beta[intensity_poly3]": 0.852,
    "listener_sd[Intercept]": L11,
    "listener_sd[intensity_poly3]": float(np.hypot(L31, L33)),
    "listener_sd[intensity_poly2]": L22,
    "listener_cor[Intercept, intensity_poly3]": L31 / float(np.hypot(L31, L33)),
    **{f"glarma_phi[{group}, 1]": phi for group, phi in enumerate([0.364, 0.473, 0.720, 0.776, 0.861], 1)},
}
# The paper has none for the cubic effect's s.d. or the correlation, which are functions of L.
STANDARD_ERRORS = {
    "beta[Intercept]": 0.140,
    "beta[intensity_poly2]": 0.359,
    "beta[intensity_poly3]": 0.626,
    "listener_sd[Intercept]": 0.110,
    "listener_sd[intensity_poly2]": 0.367,
    **{f"glarma_phi[{group}, 1]": se for group, se in enumerate([0.063, 0.040, 0.016, 0.013, 0.013], 1)},
}


def model_of(panel: pd.DataFrame) -> bp.Model:
    return bp.Model(FORMULA, panel, family="bernoulli", time="time", unit="listener")


def simulated_panel(seed: int = 1, listeners: int = 32) -> pd.DataFrame:
    time = np.arange(1 - LEAD_IN, LENGTH + 1)
    groups = np.resize(np.repeat(np.arange(1, 6), GROUP_SIZES), listeners)
    template = pd.DataFrame(
        {
            "listener": np.repeat(np.arange(1, listeners + 1), len(time)),
            "group": np.repeat(groups, len(time)),
            "time": np.tile(time, listeners),
            "intensity": np.tile(np.random.default_rng(0).normal(0, 0.3, len(time)), listeners),
            "rise": np.tile(np.where(time > 0, 0.0, np.nan), listeners),
        }
    )
    return model_of(template).simulate(TABLE_1, seed=seed)


def model() -> bp.Model:
    return model_of(simulated_panel())


def main() -> Tables:
    simulated = model()
    mle, fit = simulated.fit_mle("agq", points=5), simulated.fit(seed=SEED, progress=False)
    published = {label: (value, STANDARD_ERRORS.get(label, np.nan)) for label, value in TABLE_1.items()}
    tables = {
        "Table 1, beside AGQ and the posterior on the simulated panel": parameters(published, mle, fit),
        "posterior transfer function of the simulated population": fit.transfer("intensity").set_index("lag"),
    }
    return show(__doc__, tables)


if __name__ == "__main__":
    main()
