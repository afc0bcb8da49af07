"""What to write in place of other programs' functions."""

INSTEAD = {
    "ns rcs nsk": "The natural spline is cr(). It counts the intercept, so ns(x, df=3) is like cr(x, df=4).",
    "ti t2 ps gp": "The penalised smooths are s(x) and te(x, z). For a map, write spatial(g, 'W').",
    "cb onebasis dlnm": "Write crossbasis(x, lags=21).",
    "car icar bym bym2 mrf besag": "Write spatial(g, 'W'), with the neighbours in `arrays`.",
    "gr": "It can only be a group, as in (1 | gr(g, cov='A')).",
    "AR AR1 corAR1 corCAR1 car1 ou": "Write ar1() or ar(p) for a latent process, or glarma(ar=1) for feedback.",
    "arma ARMA arima ma MA corARMA": "Write glarma(ar=1, ma=1).",
    "rw RW rw1 rw2 f": "Write trend() or trend(order=2) for a random walk, ar1(), or (1 | g) for unit effects.",
    "us diag re": "Write (1 + x | g), or (1 + x || g) for independent effects.",
    "shift L Lag": "Write lag(x), lag(x, k), or lags(x, n) for the lags 1 to n.",
    "astype Categorical category": "Write C(x) for a factor.",
    "isin": "Write I(g in ['a', 'b']).",
    "Q": "Put the name in backticks, as in `my column`.",
    "standardize zscore": "Write scale(x).",
    "fourier harmonic": "Write harmonics(t, period, count).",
    "ln": "Write log(x).",
    "exposure": "Write offset(log(x)).",
    "cbind": "It can only be the whole response, as in cbind(successes, failures) ~ x.",
}


def pointer(function: str) -> str | None:
    """Return the advice for a function, or for a method such as "x.shift", if there is any."""
    name = function.rpartition(".")[2]
    return next((advice for names, advice in INSTEAD.items() if name in names.split()), None)
