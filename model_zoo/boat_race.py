"""The Boat Race to 2007 is a logistic regression on crew weight, with a latent AR(1) that runs through the gaps.

Published: Klingenberg (2008), section 4 and Table 3.

- The paper's Monte Carlo EM stops a little short of the maximum of this flat likelihood.
- Its log-likelihood of -80 is a harmonic-mean estimate, which is biased upwards. The exact value at its estimates is
  -92.695, and the maximum is -92.687.
- Its forecasts condition on at most five races, and ours on all of them. It holds the parameters at their estimates,
  as our MLE does, while the posterior averages over them.
- Its odds ratio of 1.54 for any five pounds is a probit approximation to the population average, with an interval by
  the delta method. We use quadrature, for crews five pounds apart against equal ones, and draw the parameters. That
  gives 1.52, at the paper's estimates as at ours.
"""

import pandas as pd

import bayes_panels as bp
from model_zoo.comparison import SEED, Tables, parameters, show, statistics

ESTIMATES = {
    "beta[Intercept]": (0.250, 0.436),
    "beta[weight_diff_lb]": (0.139, 0.060),
    "ar1_sigma": (2.03, 0.81),
    "ar1_rho": (0.69, 0.12),
}
FIVE_POUNDS = {"estimate": 1.54, "lower": 1.09, "upper": 2.10}
WIN_PROBABILITIES = {-10: 0.32, -5: 0.43, 0: 0.54, 5: 0.65, 10: 0.75}  # by Cambridge's extra pounds per rower


def model() -> bp.Model:
    races = bp.datasets.load("boat_race_weights")
    return bp.Model("cambridge_win ~ 1 + weight_diff_lb + ar1()", races, family="bernoulli", time="year")


def win_probabilities(mle: bp.MLEFit, fit: bp.Fit) -> pd.DataFrame:
    """Forecast one race under each weight difference, beside Table 3's column for the last five races."""
    future = pd.DataFrame({"year": 2008, "weight_diff_lb": list(WIN_PROBABILITIES)})
    table = pd.DataFrame({"published": WIN_PROBABILITIES}).rename_axis("weight_diff_lb")
    for name, result in (("mle", mle), ("posterior", fit)):
        table[name] = result.forecast(future, seed=SEED).summary()["mean"].to_numpy()
    return table


def five_pounds(mle: bp.MLEFit, fit: bp.Fit) -> pd.DataFrame:
    options = {"scale": "odds_ratio", "effects": "population", "prob": 0.95}
    ours = [result.contrast({"weight_diff_lb": (0, 5)}, **options).iloc[0] for result in (mle, fit)]
    return pd.DataFrame([FIVE_POUNDS, *map(dict, ours)], pd.Index(["published", "mle", "posterior"], name="fit"))


def main() -> Tables:
    races = model()
    mle, fit = races.fit_mle(), races.fit(seed=SEED, progress=False)
    tables = {
        "parameters": parameters(ESTIMATES, mle, fit),
        "statistics": statistics({"loglik": -80.0}, mle),
        "probability of a Cambridge win in 2008": win_probabilities(mle, fit),
        "population-average odds ratio for five pounds a rower, with its 95% interval": five_pounds(mle, fit),
    }
    return show(__doc__, tables)


if __name__ == "__main__":
    main()
