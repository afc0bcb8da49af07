"""The model as equations, each with its meaning in plain words."""

from typing import Any, NamedTuple

from markupsafe import Markup

from bayes_panels.errors import listing
from bayes_panels.families.multinomial import Multinomial
from bayes_panels.formula.design import INTERCEPT
from bayes_panels.model.specification import Specification
from bayes_panels.terms.ar1 import AR1
from bayes_panels.terms.base import LatentTerm
from bayes_panels.terms.copies import Copies
from bayes_panels.terms.cyclic import Cyclic
from bayes_panels.terms.dynamic import Dynamic
from bayes_panels.terms.glarma import Glarma
from bayes_panels.terms.group import UnitEffects
from bayes_panels.terms.pooled import PooledCoefficients
from bayes_panels.terms.seasonal import Seasonal
from bayes_panels.terms.trend import Trend

MOST_SPELLED = 6  # fixed effects or lags; more are written as a sum
INVERSE_LINKS = {
    "logit": "1 / (1 + exp(&minus;{0}))",
    "probit": "&Phi;({0})",
    "cloglog": "1 &minus; exp(&minus;exp({0}))",
    "log": "exp({0})",
    "identity": "{0}",
}
# The distribution, its mean's symbol, and what the response is.
FAMILIES = {
    "bernoulli": ("Bernoulli(p)", "p", "a yes or a no, with the chance p of a yes"),
    "binomial": ("Binomial({size}, p)", "p", "a number of successes, each with the chance p"),
    "poisson": ("Poisson(&mu;)", "&mu;", "a count with mean and variance μ"),
    "negative_binomial": (
        "NegativeBinomial(&mu;, nb_alpha)",
        "&mu;",
        "a count with mean μ and variance μ + μ² / nb_alpha",
    ),
    "gaussian": ("Normal(&mu;, {size}<sup>2</sup>)", "&mu;", "a measurement with mean μ and normal errors"),
}
SCALES = {"pearson": " / sd<sub>t</sub>", "score": " / variance<sub>t</sub>", "relative": " / &mu;<sub>t</sub>"}


class Line(NamedTuple):
    equation: Markup
    words: str


def _name(text: Any) -> Markup:
    return Markup("<var>{}</var>").format(text)


def equations(spec: Specification) -> list[Line]:
    parts, lines = _fixed(spec), []
    for term in spec.latent:
        if not isinstance(term, PooledCoefficients):
            part, line = _latent(term)
            parts.append(part)
            lines.append(line)
    if spec.feedback:
        parts.append(Markup("Z<sub>t</sub>"))
        lines.append(_feedback(spec.feedback))
    parts += [_name(offset.text) for offset in spec.formula.offsets]
    words = "The predictor η adds up the effects. Each β is a fixed effect"
    words += ", and the offset has no coefficient" * bool(spec.formula.offsets) + "."
    words += " Terms inside cs() have a copy for each threshold." * bool(spec.formula.specific)
    predictor = Line(Markup("&eta; = ") + (Markup(" + ").join(parts) or "0"), words)
    return [_response(spec), predictor, *lines]


def _response(spec: Specification) -> Line:
    family, y = spec.family, _name(spec.response)
    if isinstance(family, Multinomial):
        levels = listing(family.levels, 12)
        if not family.ordered:
            text = "P({} = k) = exp(&eta;<sub>k</sub>) / &Sigma;<sub>j</sub> exp(&eta;<sub>j</sub>)"
            words = f"{spec.response} is one of {levels}. The first has η = 0, and each other has its own effects."
            return Line(Markup(text).format(y), words)
        chance = INVERSE_LINKS[family.link].format("z")
        words = f"{spec.response} has the ordered levels {levels}. A larger η moves it towards the later ones."
        text = f"P({{}} &le; r) = {chance}, &ensp; z = threshold<sub>r</sub> &minus; &eta;"
        return Line(Markup(text).format(y), words)
    law, mean, kind = FAMILIES.get(family.name, ("{family}(&mu;)", "&mu;", f"of the {family.name} family"))
    size = _name(spec.formula.modifier[1].text) if spec.formula.modifier else Markup("&sigma;")
    inverse = INVERSE_LINKS.get(family.link, "g<sup>&minus;1</sup>({0})").format("&eta;")
    text = Markup(f"{{y}} ~ {law}, &ensp; {mean} = {inverse}").format(y=y, size=size, family=family.name)
    return Line(text, f"{spec.response} is {kind}.")


def _fixed(spec: Specification) -> list[Markup]:
    names = list(dict.fromkeys(spec.fixed.column_names[spec.fixed.coefficients.thresholds :]))
    slopes = [name for name in names if name != INTERCEPT]
    parts = [Markup("&beta;<sub>0</sub>")] * (INTERCEPT in names)
    if len(slopes) > MOST_SPELLED:
        return [
            *parts,
            Markup("&beta;<sub>1</sub> {} + &hellip; + &beta;<sub>{}</sub> {}").format(
                _name(slopes[0]), len(slopes), _name(slopes[-1])
            ),
        ]
    return parts + [Markup("&beta;<sub>{}</sub>&nbsp;{}").format(at, _name(name)) for at, name in enumerate(slopes, 1)]


def _latent(term: LatentTerm) -> tuple[Markup, Line]:
    """Its part of the predictor, and its own line."""
    inner = term._term if isinstance(term, Copies) else term
    part, labels = "{u}<sub>t</sub>", listing(dict.fromkeys(p.name for p in term.parameters))
    each = f" Each {listing(term.grouping)} has its own." * bool(term.grouping and term.in_time)
    step = "{u}<sub>t</sub> = {u}<sub>t&minus;1</sub> + &sigma; e<sub>t</sub>"
    extra: dict[str, Any] = {}
    if isinstance(inner, AR1):
        law = "{u}<sub>t</sub> ~ Normal(0, &sigma;<sup>2</sup>), &ensp; Corr({u}<sub>s</sub>, {u}<sub>t</sub>) = "
        law += "&rho;<sup>|t&minus;s|</sup>"
        words = "A hidden state that lingers from one time to the next and fades back to zero, also across gaps."
    elif isinstance(inner, Trend):
        smooth = "{u}<sub>t</sub> = 2 {u}<sub>t&minus;1</sub> &minus; {u}<sub>t&minus;2</sub> + &sigma; e<sub>t</sub>"
        law = step if inner.order == 1 else smooth
        words = f"A trend whose {'level' if inner.order == 1 else 'slope'} moves by random normal steps e."
    elif isinstance(inner, Seasonal):
        law = "{u}<sub>t</sub> = &Sigma;<sub>j</sub> a<sub>jt</sub> cos(2&pi;jt/{period}) + b<sub>jt</sub> "
        law, extra = law + "sin(2&pi;jt/{period})", {"period": f"{inner.period:g}"}
        words = f"A season of {inner.period:g} steps with {inner.harmonics} harmonics. Each a and b is a random walk."
    elif isinstance(inner, Dynamic):
        part, law = "{u}<sub>t</sub>&prime;&nbsp;x", step
        words = f"The effects of x = {listing(inner.covariates)} drift about their β by random normal steps e."
    elif isinstance(inner, UnitEffects):
        effects = list(dict.fromkeys(inner.column_names))
        part = "b<sub>{u}</sub>" + "&prime;&nbsp;w" * (effects != [INTERCEPT])
        law = "b<sub>{u}</sub> ~ Normal(0, &Sigma;)"
        own = "level" if effects == [INTERCEPT] else f"effects of w = {listing(effects)}"
        words = f"Each of the {len(inner.levels):,} values of {inner.name} has its own {own}, from one distribution."
    elif isinstance(inner, Cyclic):
        part, law = "{u}<sub>h</sub>", "Cov({u}<sub>h</sub>, {u}<sub>k</sub>) = "
        law += {"ar": "&sigma;<sup>2</sup> &rho;<sup>d</sup>", "free": "c<sub>d</sub>"}.get(
            inner.cov, "&sigma;<sup>2</sup> if d = 0, else 0"
        )
        words = (
            f"A random effect for each value h of {inner.place.text}. The {inner.period} values lie on a circle, and "
            "d is the distance from h to k around it."
        )
    else:
        part, law, words = "{u}", "{u} ~ Normal(0, &Sigma;)", f"{term.describe()}."
    name = _name(term.name)
    return Markup(part).format(u=name), Line(Markup(law).format(u=name, **extra), f"{words}{each} See {labels}.")


def _feedback(term: Glarma) -> Line:
    parts = []
    for lags, piece in (
        (term.phi.lags, "&phi;<sub>{0}</sub> (Z<sub>t&minus;{0}</sub> + e<sub>t&minus;{0}</sub>)"),
        (term.theta.lags, "&theta;<sub>{0}</sub> e<sub>t&minus;{0}</sub>"),
    ):
        many = len(lags) > MOST_SPELLED
        parts += ["&Sigma;<sub>j</sub> " + piece.format("j")] if many else [piece.format(int(lag)) for lag in lags]
    residual = "e<sub>t</sub> = (y<sub>t</sub> &minus; &mu;<sub>t</sub>)" + SCALES.get(term.residuals, "")
    words = "GLARMA feedback: a response above or below its mean μ shifts the later ones of its series."
    words += f" Each {term.by} has its own coefficients{', from one distribution' * bool(term.pool)}." * bool(term.by)
    labels = listing(p.name for p in (term.pool or term).parameters)
    return Line(Markup(f"Z<sub>t</sub> = {' + '.join(parts)}, &ensp; {residual}"), f"{words} See {labels}.")
