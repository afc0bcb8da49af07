"""Set published figures beside ours, as named tables."""

from collections.abc import Mapping

import pandas as pd

import bayes_panels as bp

SEED = 1
Published = Mapping[str, tuple[float, float]]  # estimate and standard error, by label
Tables = dict[str, pd.DataFrame]


def parameters(published: Published, mle: bp.MLEFit, fit: bp.Fit) -> pd.DataFrame:
    theirs = pd.DataFrame.from_dict(dict(published), orient="index", columns=["published", "published_se"])
    ours = mle.summary()[["estimate", "se"]].set_axis(["mle", "mle_se"], axis=1)
    posterior = fit.summary()[["mean", "sd"]].add_prefix("posterior_")
    return pd.concat([theirs.reindex(ours.index), ours, posterior], axis=1)


def statistics(published: Mapping[str, float], mle: bp.MLEFit) -> pd.DataFrame:
    """Compare any of `loglik` and `aic` and, for a GLARMA model, `likelihood_ratio` and `wald`."""
    ours = {"loglik": mle.loglik, "aic": mle.aic}
    if published.keys() - ours.keys():
        ours |= mle.serial_tests()["statistic"].to_dict()
    return pd.DataFrame({"published": dict(published), "ours": {name: ours[name] for name in published}})


def compare(model: bp.Model, estimates: Published, figures: Mapping[str, float], method: str = "auto") -> Tables:
    mle, fit = model.fit_mle(method), model.fit(seed=SEED, progress=False)
    return {"parameters": parameters(estimates, mle, fit), "statistics": statistics(figures, mle)}


def show(about: str | None, tables: Tables) -> Tables:
    print((about or "").strip())
    for title, table in tables.items():
        print(f"\n{title}\n{table.to_string(float_format='{:.4f}'.format, na_rep='')}")
    return tables
