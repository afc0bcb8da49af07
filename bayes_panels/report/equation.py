"""The model as equations, each with its meaning in plain words."""

from itertools import compress
from typing import Any, NamedTuple

from markupsafe import Markup

from bayes_panels.errors import listing
from bayes_panels.families.evaluation import link_of
from bayes_panels.formula.design import INTERCEPT
from bayes_panels.model.specification import Specification
from bayes_panels.terms.base import MOST_SPELLED, LatentTerm, Term


class Line(NamedTuple):
    equation: Markup
    words: str


def _name(text: Any) -> Markup:
    return Markup("<var>{}</var>").format(text)


def equations(spec: Specification) -> list[Line]:
    summands: list[Term] = [term for term in spec.latent if not (term.acts_through_feedback or term.channel)]
    parts = _fixed(spec, 0)
    lines = [_line(term, term, _owners(term)) for term in spec.latent if term in summands]
    driven = [term for term in spec.observation_driven if not term.is_covariate]
    summands += [term for term in driven if term.feeds_back]
    pooled = {term.name: term for term in spec.latent if term.acts_through_feedback}
    lines += [_line(term, pooled.get(term.name, term)) for term in driven]
    parts += [Markup(term.notation().summand).format(u=_name(term.name)) for term in summands]
    parts += [_name(offset.text) for offset in spec.formula.offsets]
    words = "The predictor η adds up the effects. Each β is a fixed effect"
    words += (", and the offset has no coefficient" if spec.formula.offsets else "") + "."
    if spec.formula.specific:
        words += " Terms inside cs() have a copy for each threshold."
    predictor = Line(Markup("&eta; = ") + (Markup(" + ").join(parts) or "0"), words)
    sides = [line for name in spec.with_formula for line in _side(spec, name)]
    return [_response(spec), predictor, *lines, *sides]


def _side(spec: Specification, name: str) -> list[Line]:
    channel = 1 + spec.family.by_row.index(name)
    terms = [term for term in spec.latent if term.channel == channel]
    parts = _fixed(spec, channel) + [Markup(term.notation().summand).format(u=_name(term.name)) for term in terms]
    parts += [_name(offset.text) for offset in spec.formula.sides[name].offsets]
    left = Markup("{}({}) = ").format(link_of(spec.family, name).name, _name(name))
    words = f"{name} has a formula of its own. Its fixed effects are {name}_beta."
    predictor = Line(left + (Markup(" + ").join(parts) or "0"), words)
    return [predictor, *(_line(term, term, _owners(term)) for term in terms)]


def _response(spec: Specification) -> Line:
    family = spec.family
    y = _name(spec.response)
    if family.has_levels:
        levels = listing(family.levels, 12)
        if not family.ordered:
            text = "P({} = k) = exp(&eta;<sub>k</sub>) / &Sigma;<sub>j</sub> exp(&eta;<sub>j</sub>)"
            words = f"{spec.response} is one of {levels}. The first has η = 0, and each other has its own effects."
            return Line(Markup(text).format(y), words)
        probability = family.link.notation.format("z")
        words = f"{spec.response} has the ordered levels {levels}. A larger η moves it towards the later ones."
        text = f"P({{}} &le; r) = {probability}, &ensp; z = threshold<sub>r</sub> &minus; &eta;"
        return Line(Markup(text).format(y), words)
    law, mean, kind = family.notation or ("{family}(&mu;)", "&mu;", f"of the {family.name} family")
    size = _name(spec.formula.modifier.expression.text) if spec.formula.modifier else Markup("&sigma;")
    inverse = family.link.notation.format("&eta;")
    inverse += f" + {spec.epidemic.notation().summand}" if spec.epidemic else ""
    text = Markup(f"{{y}} ~ {law}, &ensp; {mean} = {inverse}").format(y=y, size=size, family=family.name)
    weights = f" Each row counts {spec.formula.weights.text} times." if spec.formula.weights else ""
    return Line(text, f"{spec.response} is {kind}.{weights}")


def _fixed(spec: Specification, channel: int) -> list[Markup]:
    fixed = spec.fixed
    is_shown = (fixed.signs > 0) & ((fixed.channels == channel) | spec.family.has_levels)
    names = list(dict.fromkeys(compress(fixed.column_names, is_shown)))
    slopes = [name for name in names if name != INTERCEPT]
    parts = [Markup("&beta;<sub>0</sub>")] if INTERCEPT in names else []
    if len(slopes) > MOST_SPELLED:
        return [
            *parts,
            Markup("&beta;<sub>1</sub> {} + &hellip; + &beta;<sub>{}</sub> {}").format(
                _name(slopes[0]), len(slopes), _name(slopes[-1])
            ),
        ]
    return parts + [Markup("&beta;<sub>{}</sub>&nbsp;{}").format(at, _name(name)) for at, name in enumerate(slopes, 1)]


def _owners(term: LatentTerm) -> str:
    return f" Each {listing(term.grouping)} has its own." if term.grouping and term.in_time else ""


def _line(term: Term, estimated: Term, more: str = "") -> Line:
    """Return a term's equation, with a pointer to the parameters of `estimated`."""
    _, law, words = term.notation()
    labels = listing(dict.fromkeys(parameter.name for parameter in estimated.parameters))
    return Line(
        Markup(law).format(u=_name(term.name)), f"{words}{more}" + f" See {labels}." * bool(estimated.parameters)
    )
