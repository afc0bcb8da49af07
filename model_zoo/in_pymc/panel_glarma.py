"""Panel GLARMA (Dunsmuir, McKendry and Dean): each listener has an intercept of their own, and their own feedback.

    rise[i, t] ~ Bernoulli(p[i, t]),   logit p[i, t] = beta_0 + beta_1 intensity[t] + b[i] + Z[i, t]
    Z[i, t] = phi (Z + e)[i, t - 1],   e = (rise - p) / sqrt(p (1 - p)),   b[i] ~ Normal(0, sd)

The responses are simulated, since the real ones are not public.
"""

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt

import bayes_panels as bp


def data(listeners: int = 20, times: int = 60) -> pd.DataFrame:
    listener, time = np.divmod(np.arange(listeners * times), times)
    rows = pd.DataFrame({"listener": listener, "time": time, "intensity": np.sin(time / 4), "rise": time % 2})
    return by_formula(rows).simulate({"beta": [-1.0, 0.8], "listener_sd": 0.8, "glarma_phi": 0.4}, seed=1)


def by_hand(panel: pd.DataFrame) -> pm.Model:
    rise = panel.pivot(index="time", columns="listener", values="rise").to_numpy()
    intensity = panel.pivot(index="time", columns="listener", values="intensity").to_numpy()
    listeners = rise.shape[1]

    def one_time(rest: pt.TensorVariable, y: pt.TensorVariable, z: pt.TensorVariable, phi: pt.TensorVariable) -> tuple:
        """Return the next Z and this eta, for all the listeners at once."""
        eta = rest + z
        p = pt.sigmoid(eta)
        residual = (y - p) / pt.sqrt(p * (1 - p))
        return phi * (z + residual), eta

    with pm.Model() as model:
        beta = pm.Normal("beta", 0, 2.5, shape=2)
        sd = pm.HalfNormal("listener_sd", 1, shape=1)
        phi = pm.Uniform("glarma_phi", -1, 1, shape=1)
        effects = sd * pm.Normal("listener_z", shape=listeners)
        _, eta = pytensor.scan(
            one_time,
            sequences=[beta[0] + beta[1] * intensity + effects, pt.as_tensor(rise)],
            outputs_info=[pt.zeros(listeners), None],
            non_sequences=[phi[0]],
            return_updates=False,
        )
        pm.Bernoulli("rise", logit_p=eta, observed=rise)
    return model


def by_formula(panel: pd.DataFrame) -> bp.Model:
    formula = "rise ~ intensity + (1 | listener) + glarma(ar=1)"
    priors = {"beta": "Normal(0, 2.5)", "listener_sd": "HalfNormal(1)", "glarma_phi": "Uniform(-1, 1)"}
    return bp.Model(formula, panel, family="bernoulli", time="time", unit="listener", priors=priors)


if __name__ == "__main__":
    print(
        pm.stats.summary(
            pm.sample(model=by_hand(data()), random_seed=1, init="adapt_diag"),
            var_names=["beta", "listener_sd", "glarma_phi"],
        )
    )
