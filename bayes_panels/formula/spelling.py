"""R's way of writing an expression, put into the one spelling that the rest of the package reads.

Python gives ^, & and | other meanings and binds them in another order, so they are replaced before it parses.
"""

import ast
import re
import warnings
from collections.abc import Collection

from bayes_panels.errors import InputError
from bayes_panels.formula.brackets import unquoted
from bayes_panels.formula.syntax import MOST_NODES, hide_backticks, show_backticks

LOGICALS = {"TRUE": True, "FALSE": False, "T": True, "F": False}
# Python's words for these bind as R's signs do, and as the signs do in pandas' query().
OPERATORS = {"^": "**", "&&": " and ", "&": " and ", "||": " or ", "|": " or ", "!": " not "}
# R binds these more tightly than Python binds their equivalents.
IN_DOUBT = {"%in%": "(g in ['a', 'b'])", "%%": "(x % 7)", "%/%": "(x // 7)"}
SYNONYMS = {
    "as.factor": "factor",
    "as.ordered": "ordered",
    "as.character": "factor",
    "as.numeric": "float",
    "as.integer": "int",
    "pd.Categorical": "factor",
    "pmin": "minimum",
    "pmax": "maximum",
    "ceiling": "ceil",
    "if_else": "ifelse",
}
TOKEN = re.compile(r"""'[^']*'|"[^"]*"|%in%|%/%|%%|!=|&&|\|\||[\^&|!]""")


def respell_terms(text: str, containers: Collection[str]) -> str:
    """Respell each call in the text. Bare brackets and the `containers` hold terms, so only calls inside them count."""
    pieces = []
    done = 0
    opened = None
    for at, depth in unquoted(text):
        if opened is None and text[at] in "({":
            start = at if text[at] == "{" else done + _name_start(text[done:at])
            name = text[start:at].strip()
            if text[at] == "{" or (name and name not in containers):
                opened = (start, depth)
        elif opened and depth == opened[1]:
            call = text[opened[0] : at + 1]
            spelled = f"{{{respell_expression(call[1:-1])}}}" if call[0] == "{" else respell_expression(call)
            pieces += [text[done : opened[0]], spelled]
            done = at + 1
            opened = None
    return "".join([*pieces, text[done:]])


def _name_start(before: str) -> int:
    """Return where the name that ends this text begins."""
    name = re.match(r"\s*[\w.]+", before[::-1])
    return len(before) - (name.end() if name else 0)


def respell_expression(text: str) -> str:
    """Return the text in Python's spelling. It is unchanged if Python reads it as it is meant, or cannot read it."""
    hidden, quoted = hide_backticks(text)
    meant, literal = _tree(TOKEN.sub(_operator, hidden)), _tree(hidden)
    if meant is None:
        return text
    meant = _Respeller().visit(meant)
    if literal is not None and ast.dump(literal) == ast.dump(meant):
        return text
    return show_backticks(ast.unparse(meant), quoted)


def _operator(token: re.Match) -> str:
    if token[0] in IN_DOUBT:
        raise InputError(f"An expression cannot hold {token[0]}. Write it as in {IN_DOUBT[token[0]]}.")
    return OPERATORS.get(token[0], token[0])


def _tree(source: str) -> ast.expr | None:
    source = re.sub(r"(?<![\w.])as\.(?=\w+\s*\()", "as_.", source)  # "as" is a keyword of Python.
    try:
        with warnings.catch_warnings(action="ignore"):
            tree = ast.parse(f"({source}\n)", mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        return None
    return tree if sum(1 for _ in ast.walk(tree)) <= MOST_NODES else None


class _Respeller(ast.NodeTransformer):
    def visit_BoolOp(self, node: ast.BoolOp) -> ast.expr:
        joined, *others = map(self.visit, node.values)
        for other in others:
            joined = ast.BinOp(joined, ast.BitAnd() if isinstance(node.op, ast.And) else ast.BitOr(), other)
        return joined

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.expr:
        return ast.UnaryOp(ast.Invert() if isinstance(node.op, ast.Not) else node.op, self.visit(node.operand))

    def visit_Name(self, node: ast.Name) -> ast.expr:
        return ast.Constant(LOGICALS[node.id]) if node.id in ("TRUE", "FALSE") else node

    def visit_keyword(self, node: ast.keyword) -> ast.keyword:
        """Read T and F as true and false, since only in a keyword's value can they not be columns."""
        is_logical = isinstance(node.value, ast.Name) and node.value.id in LOGICALS
        value = ast.Constant(LOGICALS[ast.unparse(node.value)]) if is_logical else self.visit(node.value)
        return ast.keyword(node.arg, value)

    def visit_Call(self, node: ast.Call) -> ast.expr:
        name = ast.unparse(node.func).replace("as_.", "as.")
        arguments, options = list(map(self.visit, node.args)), list(map(self.visit, node.keywords))
        if name == "c" and not options:
            return ast.List(arguments, ast.Load())
        return ast.Call(ast.Name(SYNONYMS[name], ast.Load()) if name in SYNONYMS else node.func, arguments, options)
