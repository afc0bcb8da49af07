"""Reading an expression's text as a syntax tree, and the names of columns and functions in it."""

import ast
import keyword
import re
import warnings

from bayes_panels.data.calendar import PARTS
from bayes_panels.errors import InputError

MOST_NODES = 400


def hide_backticks(text: str) -> tuple[str, dict[str, str]]:
    """Return the text with a plain stand-in for each name in backticks, and the name behind each stand-in."""
    stand_ins: dict[str, str] = {}

    def hide(match: re.Match) -> str:
        return match[0] if match[1] is None else stand_ins.setdefault(match[1], f"_backticks_{len(stand_ins)}_")

    hidden = re.sub(r"`([^`]*)`|'[^']*'|\"[^\"]*\"", hide, text)
    return hidden, {stand_in: name for name, stand_in in stand_ins.items()}


def spell(name: str) -> str:
    """Return a column's name as a formula must write it."""
    return name if name.isidentifier() and not keyword.iskeyword(name) else f"`{name}`"


def show_backticks(hidden: str, quoted: dict[str, str]) -> str:
    return re.sub(r"_backticks_\d+_", lambda match: spell(quoted.get(match[0], match[0])), hidden)


def read_tree(text: str) -> ast.expr:
    """Return the syntax tree, with each name in backticks as a plain name."""
    source, quoted = hide_backticks(text)
    try:
        with warnings.catch_warnings(action="ignore"):
            tree = ast.parse(f"({source}\n)", mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise InputError(
            f"Cannot read {text!r} in the formula. Put a column name with spaces or symbols in `backticks`."
        ) from None
    nodes = list(ast.walk(tree))
    if len(nodes) > MOST_NODES:
        raise InputError(f"The expression {text[:40]!r}... is too long. Compute it as a column.")
    for node in nodes:
        if isinstance(node, ast.Name):
            node.id = quoted.get(node.id, node.id)
    return tree


def column_name(node: ast.AST) -> str | None:
    if isinstance(node, ast.Attribute):
        owner = column_name(node.value)
        return owner and f"{owner}.{node.attr}"
    return node.id if isinstance(node, ast.Name) else None


def function_name(node: ast.expr) -> str:
    return re.sub(r"^(np|numpy)\.", "", column_name(node) or ast.unparse(node))


def label_name(node: ast.expr) -> str | None:
    """Return a column's name, or "year(t)" for a part of its dates; see `Rows.column`."""
    match node:
        case ast.Call(ast.Name(part), [dates], []) if part in PARTS and column_name(dates):
            return f"{part}({column_name(dates)})"
    return column_name(node)
