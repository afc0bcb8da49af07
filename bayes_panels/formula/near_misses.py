"""What to write in place of other programs' functions."""

INSTEAD = {
    "ns rcs nsk": "The natural spline is cr(). It counts the intercept, so ns(x, df=3) is like cr(x, df=4).",
    "s te ti t2": "There are no penalised smooths. Use a spline, cr(x, df=5), or in time trend(order=2).",
    "ar AR AR1 corAR1 corCAR1 car1 ou": "Write ar1() for a latent AR(1), or glarma(ar=1) for feedback of residuals.",
    "arma ARMA arima ma MA corARMA": "Write glarma(ar=1, ma=1).",
    "rw RW rw1 rw2 f": "Write trend() or trend(order=2) for a random walk, ar1(), or (1 | g) for unit effects.",
    "us diag re": "Write (1 + x | g), or (1 + x || g) for independent effects.",
    "shift L Lag": "Write lag(x), or lags(x, n) for the lags 1 to n.",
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
    """For a function, or a method such as "x.shift"."""
    name = function.rpartition(".")[2]
    return next((advice for names, advice in INSTEAD.items() if name in names.split()), None)
