"""A named term of a formula, with its options."""

import ast
import copy
from typing import Any, NamedTuple

from bayes_panels.errors import InputError, listing
from bayes_panels.formula.arithmetic import constant_value
from bayes_panels.formula.brackets import unquoted
from bayes_panels.formula.expression import Expression
from bayes_panels.formula.spelling import LOGICALS
from bayes_panels.formula.syntax import function_name, label_name, read_tree

# A term takes these options without their names.
POSITIONAL = {
    "seasonal": ("period",),
    "cyclic": ("period",),
    "ar": ("p",),
    "spatial": ("by", "graph"),
    "gr": ("by",),
    "epidemic": ("graph",),
}
NAMING = ("per", "by", "name", "graph", "cov", "mean")  # In these options pi is a name.


class Circle(NamedTuple):
    place: Expression
    period: int
    name: str


class Curve(NamedTuple):
    """Describes one covariate of a smooth."""

    text: str
    covariate: Expression
    knots: int | None
    period: float | None = None
    by: str | None = None  # Each level of this column has a curve.
    is_by_factor: bool = False  # If so, the formula says that `by` holds levels.
    multiplier: Expression | None = None
    lags: int = 0  # The effect is spread over so many earlier steps too.
    lag_knots: int | None = None

    @property
    def columns(self) -> frozenset[str]:
        expressions = filter(None, (self.covariate, self.multiplier))
        names = (name for expression in expressions for name in expression.names | expression.lagged)
        return frozenset(filter(None, (*names, self.by)))


class TermCall:
    """Holds a named term such as `glarma(ar=[1, 2], by=g)`. Its options are literals or names."""

    def __init__(self, text: str, options: str | None = None, subject: str = "") -> None:
        """Where the first argument is formula text, as in dynamic(x), it comes apart from the other `options`."""
        self.text, self.subject = text, subject
        self.circle: Circle | None = None
        self.curves: list[Curve] = []
        self.multiplies_curves = False  # If so, they are the margins of one surface.
        self.prefix = ""  # Its labels begin with this in the formula of another parameter.
        source = text if options is None else options
        carets = {at for at, _ in unquoted(source) if source[at] == "^"}
        tree = read_tree("".join("**" if at in carets else letter for at, letter in enumerate(source)))
        if not isinstance(tree, ast.Call) or len(tree.args) > len(POSITIONAL.get(function_name(tree.func), ())):
            raise InputError(f"Give each option of {text} by name, as in ar1(per=g) or glarma(ar=1).")
        self.name = function_name(tree.func)
        tree.keywords += map(ast.keyword, POSITIONAL.get(self.name, ()), tree.args)
        self._options = {str(keyword.arg): self._literal(keyword.arg, keyword.value) for keyword in tree.keywords}
        if len(self._options) < len(tree.keywords):
            raise InputError(f"{text} gives one option twice.")

    def _literal(self, option: str | None, node: ast.expr) -> Any:
        if isinstance(node, ast.Call) and function_name(node.func) in ("harmonics", "poly"):
            return ast.unparse(node)
        if isinstance(node, ast.List) and None not in (items := list(map(constant_value, node.elts))):
            return items
        if option not in NAMING and (value := constant_value(node)) is not None:
            return value
        try:
            return label_name(node) or ast.literal_eval(node)
        except (ValueError, TypeError):
            raise InputError(
                f"In {self.text}, {ast.unparse(node)} must be a column, a number, text or a list."
            ) from None

    def options(self, **defaults: Any) -> dict[str, Any]:
        for name in self._options.keys() - defaults.keys():
            raise InputError(f"{self.name}() has no option {name!r}. Its options are: {listing(defaults, 9)}.")
        switches = {name for name, default in defaults.items() if isinstance(default, bool)}
        return defaults | {
            name: LOGICALS.get(value, value) if name in switches and isinstance(value, str) else value
            for name, value in self._options.items()
        }

    @property
    def is_correlated(self) -> bool:
        given = self._options.get("correlated", False)
        given = LOGICALS.get(given, given) if isinstance(given, str) else given
        if not isinstance(given, bool):
            raise InputError(f"In {self.text}, `correlated` must be True or False; got {given!r}.")
        return given

    def with_name(self, name: str) -> "TermCall":
        other = copy.copy(self)
        other._options = self._options | {"name": name}
        return other

    def same_options(self, other: "TermCall") -> bool:
        return (self.name, self._options) == (other.name, other._options)

    def column(self, option: str) -> str | None:
        value = self._options.get(option)
        if value is not None and not isinstance(value, str):
            raise InputError(f"In {self.text}, `{option}` must name a column; got {value!r}.")
        return value
