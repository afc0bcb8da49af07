"""Splitting a formula into its response, fixed effects, offsets, named terms and unit effects."""

import ast
import re
from collections.abc import Collection
from dataclasses import dataclass, field
from typing import NamedTuple

from bayes_panels.conventions import CURRENT, FIRST
from bayes_panels.data.calendar import PERIODS, short_name, split_call
from bayes_panels.errors import InputError
from bayes_panels.formula.brackets import DEEPEST_NESTING, as_call, split, unquoted
from bayes_panels.formula.circle import check_period
from bayes_panels.formula.expression import Expression
from bayes_panels.formula.smooths import SURFACE_READERS, read_smooth, with_distinct_names
from bayes_panels.formula.spelling import respell_expression, respell_terms
from bayes_panels.formula.term_call import Circle, TermCall

LONGEST_FORMULA = 20_000
RESERVED_CALLS = ("cs", "epidemic")  # These calls are neither functions nor registered terms.
EPIDEMIC_PARTS = ("epidemic_own", "epidemic_spread")


@dataclass(frozen=True)
class GroupEffects:
    """Describes `(effects | group)`, where the group's levels are the combinations of `columns`."""

    effects: str
    columns: tuple[str, ...]
    correlated: bool
    cov: str | None = None  # This names the array of gr().
    name: str | None = None


class Modifier(NamedTuple):
    kind: str  # This is "trials" or "se".
    expression: Expression


@dataclass
class Formula:
    text: str
    response: Expression
    modifier: Modifier | None = None
    fixed: str = "1"
    offsets: list[Expression] = field(default_factory=list)
    calls: list[TermCall] = field(default_factory=list)
    groups: list[GroupEffects] = field(default_factory=list)
    specific: "Formula | None" = None  # This has the terms inside cs().
    conventions: int = CURRENT
    weights: Expression | None = None
    # These are the formulas of the family's other parameters, by name.
    sides: dict[str, "Formula"] = field(default_factory=dict)
    epidemic: TermCall | None = None

    @property
    def additions(self) -> tuple[str, ...]:
        """Return the names of the parts that are added to the mean."""
        return EPIDEMIC_PARTS[: 2 if self.epidemic.column("graph") else 1] if self.epidemic else ()

    def side(self, name: str) -> "Formula":
        """Return another parameter's formula. A part that is added to the mean has one with no terms by default."""
        return self.sides.get(name) or Formula(self.text, self.response, fixed="0", conventions=self.conventions)

    @property
    def all_offsets(self) -> list[Expression]:
        return [offset for formula in (self, *self.sides.values()) for offset in formula.offsets]

    @property
    def labelled_arrays(self) -> set[str]:
        """Return the names of the arrays that are matched to a column's levels."""
        parts = [self, *filter(None, [self.specific]), *self.sides.values()]
        names = [group.cov for part in parts for group in part.groups]
        calls = [call for part in parts for call in (*part.calls, part.epidemic) if call]
        return set(filter(None, names + [call.column("graph") for call in calls]))

    @property
    def failures(self) -> str | None:
        """Return the column that is added to the response to give the trials, as under cbind()."""
        match self.modifier and self.modifier.expression.tree:
            case ast.BinOp(left, ast.Add(), right) if self.modifier and self.response.column:
                columns = [self.modifier.expression.part(side).column for side in (left, right)]
                if self.response.column in columns:
                    return columns[1 - columns.index(self.response.column)]
        return None


def parse_formula(text: str, term_names: Collection[str], conventions: int = CURRENT) -> Formula:
    if not isinstance(text, str):
        raise InputError(f"The formula must be text such as 'y ~ x + ar1()', not {type(text).__name__}.")
    if len(text) > LONGEST_FORMULA:
        raise InputError(f"The formula has {len(text):,} characters; the limit is {LONGEST_FORMULA:,}.")
    main, *others = (piece for _, piece in split(text, ";"))
    left, right = _halves(main)
    response, *modifiers = (piece for _, piece in split(left, "|"))
    additions = [piece for modifier in modifiers for _, piece in split(modifier, "+")]
    weights = [piece for piece in additions if as_call(piece)[0] == "weights"]
    additions = [piece for piece in additions if piece not in weights]
    if conventions > FIRST:
        response, *additions = map(respell_expression, _without_cbind(response, additions))
        right = respell_terms(right, {*RESERVED_CALLS, *term_names})
    formula = Formula(text, Expression(response), conventions=conventions)
    kinds = [as_call(piece)[0] for piece in additions]
    if len(modifiers) > 1 or len(weights) > 1 or kinds not in ([], ["trials"], ["se"]):
        raise InputError(
            f"Only trials(n) or se(s) can follow the response's '|', and weights(w), joined by '+'; got {left!r}."
        )
    if additions:
        formula.modifier = Modifier(str(kinds[0]), Expression(as_call(additions[0])[1]))
    if weights:
        formula.weights = Expression(respell_expression(as_call(weights[0])[1]))
    if inside := _read_terms(formula, right, term_names):
        formula.specific = Formula(text, formula.response, conventions=conventions)
        if _read_terms(formula.specific, " + ".join(inside), term_names) or formula.specific.offsets:
            raise InputError(f"cs() cannot hold another cs() or an offset; got cs({' + '.join(inside)}).")
    for other in filter(None, others):
        _take_side(formula, other, term_names)
    if any(part and part.epidemic for part in (formula.specific, *formula.sides.values())):
        raise InputError("epidemic() adds to the mean, so it belongs among the terms of the main formula.")
    for name in (name for name in EPIDEMIC_PARTS if name in formula.sides and name not in formula.additions):
        needed = "a graph, as in epidemic('W')" if name == EPIDEMIC_PARTS[1] else "epidemic()"
        raise InputError(f"{name} has a formula, but it needs {needed} in the main formula.")
    return formula


def _halves(text: str) -> tuple[str, str]:
    halves = [piece for _, piece in split(text, "~")]
    if len(halves) != 2 or not all(halves):
        raise InputError(
            f"A formula is a response, one '~' and terms, as in 'y ~ 1 + x'; got {text!r}. That of another parameter "
            "follows a semicolon, as in 'y ~ x; zero ~ z'."
        )
    return halves[0], halves[1]


def _take_side(formula: Formula, text: str, term_names: Collection[str]) -> None:
    name, terms = _halves(text)
    if name in formula.sides:
        raise InputError(f"{name} has two formulas. Join their terms with '+'.")
    side = formula.sides[name] = Formula(formula.text, formula.response, conventions=formula.conventions)
    if _read_terms(side, respell_terms(terms, {*RESERVED_CALLS, *term_names}), term_names):
        raise InputError(f"cs() is for the main formula of the cumulative family, not for that of {name}.")
    for call in side.calls:
        call.prefix = f"{name}_"


def _without_cbind(response: str, modifiers: list[str]) -> list[str]:
    name, inside = as_call(response)
    if name != "cbind":
        return [response, *modifiers]
    counts = [piece for _, piece in split(inside, ",")]
    if len(counts) != 2 or not all(counts) or modifiers:
        raise InputError(f"Write cbind(successes, failures), with nothing after it; got {response}.")
    successes, failures = counts
    *total, last = split(failures, "+-")
    # A forecast then needs only the total.
    if total and last == ("-", successes) and len(split(successes, "+-")) == 1:
        return [successes, f"trials({' '.join(sign + part for sign, part in total)})"]
    return [successes, f"trials(({successes}) + ({failures}))" if total else f"trials({successes} + {failures})"]


def _read_terms(formula: Formula, text: str, term_names: Collection[str]) -> list[str]:
    """Fill the formula's terms in, and return what stands inside each cs()."""
    fixed, specific = [], []
    for place, (sign, piece) in enumerate(split(text, "+-")):
        name, inside = as_call(piece)
        if not piece:
            if place:
                raise InputError(f"The formula {formula.text!r} has a {sign!r} with no term after it.")
        elif name != "cs" and not _take_special(formula, piece, term_names):
            fixed.append(f"{sign} {piece}")
        elif sign == "-":
            raise InputError(f"{piece} cannot be subtracted. Add it, or leave it out.")
        elif name == "cs":
            specific.append(inside.strip() or "1")
    formula.calls = with_distinct_names(formula.calls)
    fixed += [f"+ {call.subject}" for call in formula.calls if call.subject]
    formula.fixed = " ".join(fixed).lstrip("+ ") or "1"
    return specific


def _take_dynamic(formula: Formula, piece: str, inside: str) -> None:
    """Add a dynamic() term. Terms with the same options become one, with a sigma for each covariate."""
    subject, *options = (part for _, part in split(inside, ","))
    if not subject or re.match(r"\w+\s*=(?!=)", subject):
        raise InputError(f"{piece} needs a covariate first, as in dynamic(x). For a moving intercept use trend().")
    # The subject joins the fixed effects, where a 0 or a minus would take something else away.
    summands = [(sign, part) for sign, part in split(subject, "+-") if part not in ("", "0", "1")]
    if not summands or any(sign == "-" for sign, _ in summands):
        raise InputError(f"{piece} takes covariates joined by '+'. For a moving intercept use trend().")
    subject = " + ".join(part for _, part in summands)
    call = TermCall(piece, f"dynamic({', '.join(options)})", subject)
    twin = next((other for other in formula.calls if other.same_options(call)), None)
    if twin:
        twin.text, twin.subject = f"{twin.text} + {piece}", f"{twin.subject} + {subject}"
    else:
        formula.calls.append(call)


def _take_smooth(formula: Formula, call: TermCall) -> None:
    """Add an s() term. Smooths of one name become one term, with an s.d. for each curve."""
    if twin := next((other for other in formula.calls if other.same_options(call)), None):
        twin.text += f" + {call.text}"
        twin.curves += call.curves
    else:
        formula.calls.append(call)


def _take_cyclic(formula: Formula, piece: str, inside: str) -> None:
    """Add a cyclic() term. A smooth mean becomes the call's subject, and so joins the fixed effects."""
    subject, *rest = (part for _, part in split(inside, ","))
    if not subject or re.match(r"\w+\s*=(?!=)", subject):
        raise InputError(f"{piece} needs a column first, as in cyclic(hour, 24) or cyclic(hour(t), 24).")
    place = Expression(subject)
    call = TermCall(piece, f"cyclic({', '.join(rest)})")
    dated = split_call(place.label or "")
    options = call.options(period=PERIODS.get(dated[0]) if dated else None, cov=None, mean=None, name=None)
    period = check_period(options["period"], piece)
    mean = options["mean"]
    name = options["name"] or (short_name(place.label) if place.label else "cyclic")
    if options["name"] is not None and not (isinstance(name, str) and name.isidentifier()):
        raise InputError(f"In {piece}, `name` must be a word such as 'daily'.")
    if mean == "free":
        raise InputError(
            f"In {piece}, a free mean leaves the covariance unidentified: each level has only one coefficient. Use a "
            f"smooth mean, such as mean=harmonics(2), or write C({subject}) for free effects alone."
        )
    if place.looks_back or not isinstance(mean, str | None):
        raise InputError(f"{piece} takes no lags, and a `mean` such as harmonics(2), poly(3) or a name in `arrays`.")
    if mean:
        count = re.fullmatch(r"harmonics\((\d+)\)", mean)
        function, basis = ("harmonics", count[1]) if count else ("cyclic_mean", repr(mean))
        call.subject = f"{function}({subject}, {period}, {basis}, {name!r})"
    call.circle = Circle(place, period, name)
    formula.calls.append(call)


def _take_special(formula: Formula, piece: str, term_names: Collection[str]) -> bool:
    name, inside = as_call(piece)
    if name == "offset":
        formula.offsets.append(Expression(inside))
    elif name == "dynamic":
        _take_dynamic(formula, piece, inside)
    elif name == "cyclic":
        _take_cyclic(formula, piece, inside)
    elif name == "s":
        _take_smooth(formula, read_smooth(piece, inside))
    elif name in SURFACE_READERS:
        formula.calls.append(SURFACE_READERS[name](piece, inside))
    elif name == "epidemic":
        if formula.epidemic:
            raise InputError("A formula can have one epidemic() term. Give it the graph and all the lags.")
        formula.epidemic = TermCall(piece)
    elif name in term_names:
        formula.calls.append(TermCall(piece))
    elif name == "" and len(split(inside, "|")) > 1:
        formula.groups.extend(_group_effects(inside))
    else:
        bare = "".join(piece[at] for at, _ in unquoted(piece))
        for special in ("offset", *RESERVED_CALLS, *term_names):
            if re.search(rf"(?<![\w.]){special}\s*\(", bare):
                raise InputError(f"{special}() must be a term of its own, joined by '+'; got {piece!r}.")
        if len(split(piece, "|")) > 1:
            raise InputError(f"Unit effects need brackets, as in (1 + x | g); got {piece!r}.")
        return False
    return True


def _group_effects(inside: str) -> list[GroupEffects]:
    parts = [piece for _, piece in split(inside, "|")]
    independent = len(parts) == 3 and not parts[1]
    if (len(parts) != 2 and not independent) or not parts[0] or not parts[-1]:
        raise InputError(f"Write unit effects as (1 + x | g) or (1 + x || g); got ({inside}).")
    if as_call(parts[-1])[0] == "gr":
        call = TermCall(parts[-1])
        name = call.options(by=None, cov=None, name=None)["name"]
        by, cov = call.column("by"), call.column("cov")
        if not (by and cov) or not (name is None or (isinstance(name, str) and name.isidentifier())):
            raise InputError(f"Write gr(g, cov='A'), with A in `arrays` and any `name` a word; got {call.text}.")
        return [GroupEffects(parts[0], (by,), not independent, cov, name)]
    columns: tuple[str, ...] = ()
    groups = []
    for _, nested in split(parts[-1], "/"):
        for _, piece in split(nested, ":"):
            function, argument = as_call(piece)
            name = Expression(argument if function in ("factor", "C") else piece).label
            if name is None:
                raise InputError(
                    f"The group in ({inside}) must be a column, year(t) or the like, a:b or a/b; got {piece!r}."
                )
            if name in columns or len(columns) == DEEPEST_NESTING:
                raise InputError(
                    f"The group in ({inside:.80}) must name each column once, and {DEEPEST_NESTING} at most."
                )
            columns += (name,)
        groups.append(GroupEffects(parts[0], columns, not independent))
    return groups
