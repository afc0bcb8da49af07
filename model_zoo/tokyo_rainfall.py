"""Tokyo's rainy days in 1983 and 1984 are binomial counts by calendar day, with a random walk (Kitagawa 1987).

Published: the output of the R package KFAS, by Laplace's approximation with a diffuse start.
"""

import numpy as np

import bayes_panels as bp
from model_zoo.comparison import Tables, compare, show

ESTIMATES = {"trend_sigma": (0.20532, np.nan)}


def model() -> bp.Model:
    rain = bp.datasets.load("tokyo_rainfall")
    return bp.Model("rainy | trials(years) ~ 1 + trend()", rain, family="binomial", time="day")


def main() -> Tables:
    return show(__doc__, {"parameters": compare(model(), ESTIMATES, {}, "laplace")["parameters"]})


if __name__ == "__main__":
    main()
