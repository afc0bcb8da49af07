"""Response distributions, one file each."""

import re

from bayes_panels.errors import InputError, suggest
from bayes_panels.families.base import Family
from bayes_panels.families.bernoulli import Bernoulli
from bayes_panels.families.binomial import Binomial
from bayes_panels.families.categorical import Categorical
from bayes_panels.families.contract import family_breach
from bayes_panels.families.cumulative import Cumulative
from bayes_panels.families.gaussian import Gaussian
from bayes_panels.families.negative_binomial import NegativeBinomial
from bayes_panels.families.poisson import Poisson
from bayes_panels.registry import Registry

FAMILIES = Registry(
    "family",
    family_breach,
    {kind.name: kind for kind in (Bernoulli, Binomial, Poisson, NegativeBinomial, Gaussian, Cumulative, Categorical)},
)

# What other programs call them.
OTHER_NAMES = {
    name: ours
    for ours, names in {
        "'gaussian'": "normal linear gauss",
        "'negative_binomial'": "nb nb2 nbinom nbinom2 negbin negbinom negbinomial glmnb",
        "'negative_binomial', whose variance is mu + mu^2 / nb_alpha": "nb1 nbinom1 quasipoisson",
        "'bernoulli'": "binary logit logistic",
        "'bernoulli', link='probit'": "probit",
        "'cumulative'": "ordinal ordered orderedlogit ologit polr clm ocat",
        "'categorical'": "multinomial multinom mlogit nominal softmax",
    }.items()
    for name in names.split()
}


def find_family(name: str, link: str | None = None, *, has_modifier: bool = False) -> Family:
    if not isinstance(name, str) or name not in FAMILIES:
        ours = OTHER_NAMES.get(re.sub(r"[\W_]", "", str(name).lower()))
        advice = f"Write family={ours}." if ours else suggest(name, FAMILIES, "families")
        raise InputError(f"There is no family {name!r}. {advice}")
    return FAMILIES[name](link, has_modifier=has_modifier)
