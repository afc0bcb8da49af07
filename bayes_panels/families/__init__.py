"""Response distributions, one file each."""

import re
from collections.abc import Collection, Sequence

from bayes_panels.errors import InputError, listing, suggest
from bayes_panels.families.base import Family
from bayes_panels.families.bernoulli import Bernoulli
from bayes_panels.families.beta import Beta
from bayes_panels.families.beta_binomial import BetaBinomial
from bayes_panels.families.binomial import Binomial
from bayes_panels.families.categorical import Categorical
from bayes_panels.families.contract import family_breach
from bayes_panels.families.cumulative import Cumulative
from bayes_panels.families.evaluation import can_add_to_mean
from bayes_panels.families.gamma import Gamma
from bayes_panels.families.gaussian import Gaussian
from bayes_panels.families.hurdle import HurdleNegativeBinomial, HurdlePoisson
from bayes_panels.families.hurdle_amounts import HurdleGamma, HurdleLogNormal
from bayes_panels.families.lognormal import LogNormal
from bayes_panels.families.negative_binomial import NegativeBinomial
from bayes_panels.families.negative_binomial_1 import NegativeBinomial1
from bayes_panels.families.poisson import Poisson
from bayes_panels.families.student_t import StudentT
from bayes_panels.families.zero_inflated import ZeroInflatedNegativeBinomial, ZeroInflatedPoisson
from bayes_panels.registry import Registry

BUILT_IN = (
    Bernoulli,
    Binomial,
    BetaBinomial,
    Poisson,
    NegativeBinomial,
    NegativeBinomial1,
    ZeroInflatedPoisson,
    ZeroInflatedNegativeBinomial,
    HurdlePoisson,
    HurdleNegativeBinomial,
    Gaussian,
    StudentT,
    Gamma,
    LogNormal,
    HurdleGamma,
    HurdleLogNormal,
    Beta,
    Cumulative,
    Categorical,
)
FAMILIES = Registry("family", family_breach, {kind.name: kind for kind in BUILT_IN})

# What other programs call them.
OTHER_NAMES = {
    name: ours
    for ours, names in {
        "'gaussian'": "normal linear gauss",
        "'negative_binomial'": "nb nb2 nbinom nbinom2 negbin negbinom negbinomial glmnb",
        "'negative_binomial_1'": "nb1 nbinom1 quasipoisson",
        "'zero_inflated_poisson'": "zip zipoisson zeroinfl",
        "'zero_inflated_negative_binomial'": "zinb zinegbin zeroinflatednegbinomial",
        "'hurdle_poisson'": "hurdle truncatedpoisson",
        "'hurdle_negative_binomial'": "hurdlenegbinomial truncatednbinom2",
        "'beta_binomial'": "betabinomial betabinom quasibinomial",
        "'beta'": "betafamily betar betareg",
        "'lognormal'": "lnorm lognorm lognormal",
        "'hurdle_gamma'": "zigamma hurdlegamma",
        "'student_t'": "t student tfamily robust",
        "'bernoulli'": "binary logit logistic",
        "'bernoulli', link='probit'": "probit",
        "'cumulative'": "ordinal ordered orderedlogit ologit polr clm ocat",
        "'categorical'": "multinomial multinom mlogit nominal softmax",
    }.items()
    for name in names.split()
}


def find_family(
    name: str,
    link: str | None = None,
    *,
    has_modifier: bool = False,
    with_formula: Collection[str] = (),
    is_weighted: bool = False,
    additions: Sequence[str] = (),
) -> Family:
    """`with_formula` names the parameters that have a formula, and `additions` the parts added to the mean."""
    if not isinstance(name, str) or name not in FAMILIES:
        ours = OTHER_NAMES.get(re.sub(r"[\W_]", "", str(name).lower()))
        advice = f"Write family={ours}." if ours else suggest(name, FAMILIES, "families")
        raise InputError(f"There is no family {name!r}. {advice}")
    plain = FAMILIES[name](link, has_modifier=has_modifier)
    others = plain.parameter_links
    if additions and not can_add_to_mean(plain):
        able = [family for family, kind in FAMILIES.items() if can_add_to_mean(kind())]
        raise InputError(
            f"epidemic() adds cases to the mean of a count with no upper limit and a log link, which the {name} family "
            f"is not. Use one of {listing(able, 9)}; or else glarma(), ar1() or lag()."
        )
    for parameter in (parameter for parameter in with_formula if parameter not in (*others, *additions)):
        valid = f"Those that it has are: {listing(others)}." if others else "It has only the main formula's."
        raise InputError(f"The {name} family has no parameter {parameter!r} to take a formula here. {valid}")
    by_row = [*(parameter for parameter in others if parameter in with_formula), *additions]
    return FAMILIES[name](link, has_modifier=has_modifier, by_row=by_row, is_weighted=is_weighted)
