"""Reading a formula, and finding the columns that it uses."""

import ast
import re
from typing import Any

import pandas as pd
from formulaic import Formula, SimpleFormula
from formulaic.errors import FormulaicError
from formulaic.parser.algos.tokenize import tokenize

from gcmlib.errors import ArgumentError

# Names that a formula may use without their being columns.
_MODULES = {"np", "contr", "Sum", "Treatment", "Helmert", "Poly", "Diff"}
_QUOTED = r"`([^`]*)`|\bQ\(['\"](.*?)['\"]\)"

SYNTAX = (
    "Write a factor as C(x), a power as I(x**2), a function as np.sqrt(x), and a name with "
    "spaces or dots in backticks, as in `body mass`. A Python keyword needs Q('class')."
)


def parse(text: str) -> Any:
    """Parse a formula, refusing forms that would not mean what they seem to."""
    if not isinstance(text, str):
        raise ArgumentError(f"A formula must be a string, such as '0 + sex', not {text!r}.")
    try:
        # Names and Python code are masked, so that only the formula's own operators are checked.
        masked = ("name", "python")
        _check_tokens(["x" if t.kind.value in masked else t.token for t in tokenize(text)])
        return Formula(text)
    except (FormulaicError, SyntaxError) as error:
        reason = str(error).splitlines()[0]
        raise ArgumentError(f"Cannot read the formula {text!r}: {reason} {SYNTAX}") from error


def _check_tokens(tokens: list[str]) -> None:
    if any("~" in token for token in tokens[2:]) and "~" not in tokens[1]:
        raise ArgumentError(
            "The response must be a single column. Wrap arithmetic in I(), as in I(after - before)."
        )
    for before, token in zip(["", *tokens], tokens, strict=False):
        if token in ("^", "**") and before != ")":
            raise ArgumentError("In a formula x^2 is just x. For a square, write I(x**2).")
        if token == "|":
            raise ArgumentError(
                "These models have no random effects, so a formula cannot hold '|'."
            )
        if token == ".":
            raise ArgumentError("List the columns by name, in place of '.'.")


def both_sides(text: str) -> tuple[SimpleFormula, SimpleFormula]:
    """Parse a formula that has a response."""
    parsed = parse(text)
    if not hasattr(parsed, "lhs"):
        raise ArgumentError(f"The formula must have the form 'y ~ terms', not {text!r}.")
    return parsed.lhs, parsed.rhs


def right_side(text: str, data: pd.DataFrame) -> SimpleFormula:
    """Parse a formula that has no response. A bare column name needs no backticks."""
    is_column = isinstance(text, str) and text != "1" and text in data.columns
    terms = parse(f"`{text}`" if is_column else text)
    if not isinstance(terms, SimpleFormula):
        raise ArgumentError(f"Give only the right side of the formula, with no '~': {text!r}.")
    return terms


def names_in(factor: Any) -> list[str]:
    """Return the columns that one factor of a term uses."""
    # formulaic's own list omits columns that share a name with a transform, such as "scale".
    if factor.eval_method.value != "python":
        return [factor.expr] if factor.eval_method.value == "lookup" else []
    names = [first or second for first, second in re.findall(_QUOTED, factor.expr)]
    nodes = list(ast.walk(ast.parse(re.sub(_QUOTED, "(0)", factor.expr))))
    called = [node.func for node in nodes if isinstance(node, ast.Call)]
    bare = [node.id for node in nodes if isinstance(node, ast.Name) and node not in called]
    return names + [name for name in bare if name not in _MODULES]


def declares_factor(factor: Any) -> bool:
    """Say whether a factor is C() of a bare column."""
    return bool(re.match(r"C\(\w+[,)]", re.sub(_QUOTED, "x", factor.expr)))


def columns_used(terms: SimpleFormula) -> dict[str, bool]:
    """Map each column that the terms use to whether it is declared categorical with C()."""
    used: dict[str, bool] = {}
    for term in terms:
        for factor in term.factors:
            for name in names_in(factor):
                used[name] = used.get(name, False) or declares_factor(factor)
    return used
