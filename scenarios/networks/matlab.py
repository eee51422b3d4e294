"""The little MATLAB that case files are written in, read without running it.

Distribution cases list ohms and kW, and convert them in a few lines of arithmetic below their tables. To
skip those lines would make the network wrong by orders of magnitude, so they are worked out here, and any
statement that is more than arithmetic is refused.
"""

import ast
import operator
import re
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from scenarios.errors import InputError

# MATPOWER's names for the columns of bus, gen and branch, and for the bus types. Each row counts from 1.
_COLUMNS = (
    "BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN",
    "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN",
    "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS ANGMIN ANGMAX",
    "PQ PV REF NONE",
)
_CONSTANTS = {name: k + 1.0 for names in _COLUMNS for k, name in enumerate(names.split())}
_CONSTANTS |= {"pi": np.pi, "Inf": np.inf, "inf": np.inf, "NaN": np.nan, "nan": np.nan}
_FUNCTIONS: dict[str, Callable[[Any], Any]] = {
    "sqrt": np.sqrt, "sin": np.sin, "cos": np.cos, "tan": np.tan, "acos": np.arccos, "abs": np.abs,
}  # fmt: skip
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add, ast.Sub: operator.sub, ast.Mult: operator.mul, ast.Div: operator.truediv,
    ast.Pow: operator.pow, ast.USub: operator.neg, ast.UAdd: operator.pos,
}  # fmt: skip
_HARMLESS = re.compile(r"function\b.*|end|return|define_constants|\[[\w\s,]+\]\s*=\s*idx_\w+", re.DOTALL)
_ASSIGNMENT = re.compile(r"([A-Za-z][\w.]*)\s*(\([^=]*\))?\s*=(?!=)\s*(.*)", re.DOTALL)
_TOKEN = re.compile(r"'[^'\n]*'|\"[^\"\n]*\"|[%#][^\n]*|\.\.\.[^\n]*\n|[\[\](){};\n]|[^'\"%#\[\](){};\n.]+|.")
_ALL = "ALL_"  # stands for MATLAB's `:`, which Python cannot parse as an argument
_UNREADABLE = (ValueError, LookupError, TypeError, SyntaxError, RecursionError, MemoryError, OverflowError)


def read_variables(text: str) -> dict[str, Any]:
    """The fields of the case, or else its variables: `mpc.bus` is `bus`. Numbers are matrices."""
    # A block comment leaves its line breaks, so that messages have the right line.
    text = re.sub(r"(?ms)^\s*?%\{\s*?$.*?^\s*?%\}\s*?$", lambda block: "\n" * block[0].count("\n"), text)
    variables: dict[str, Any] = {}
    for line, statement in _statements(text):
        if _HARMLESS.fullmatch(statement):
            continue
        try:
            with np.errstate(all="ignore"):
                _assign(statement, variables)
        except _UNREADABLE as error:
            cause = error if isinstance(error, InputError) else "only numbers and plain arithmetic are read"
            raise InputError(
                f"line {line}: cannot follow {' '.join(statement[:200].split())[:60]!r}: {cause}. "
                "Load the case in MATPOWER and write it out with savecase."
            ) from None
    fields = {name.split(".")[1]: value for name, value in variables.items() if name.count(".") == 1}
    return fields or variables


def _statements(text: str) -> Iterator[tuple[int, str]]:
    """Each statement without its comments, after the number of its first line."""
    depth = 0  # of brackets
    line = first_line = 1
    parts: list[str] = []
    for token in _TOKEN.findall(text + "\n"):
        if token in "[({":
            depth += 1
        elif token in "])}":
            depth -= 1
        if token in ";\n" and depth <= 0:
            if statement := "".join(parts).strip():
                yield first_line, statement
            parts = []
        elif token[0] not in "%#":
            if not parts:
                first_line = line
            parts.append(" " if token.startswith("...") else token)
        if token.endswith("\n"):
            line += 1
    if "".join(parts).strip():
        raise InputError(f"line {first_line}: a bracket is never closed. Is the file cut short?")


def _assign(statement: str, variables: dict[str, Any]) -> None:
    match = _ASSIGNMENT.fullmatch(statement)
    if not match:
        raise ValueError(statement)
    name, index, text = match.groups()
    if text[:1] in "{'\"" and not index:
        variables[name] = text.strip("'\"")
    elif not index:
        variables[name] = _value(text, variables)
    else:
        call = _parse(name + index)
        assert isinstance(call, ast.Call)
        variables[name][_index(call, variables[name], variables)] = _value(text, variables)


def _value(text: str, variables: dict[str, Any]) -> Any:
    if not (text.startswith("[") and text.endswith("]")):
        return np.array(_evaluate(_parse(text), variables), ndmin=2)
    rows = [row.replace(",", " ").split() for row in re.split(r"[;\n]", text[1:-1])]
    rows = [row for row in rows if row]
    widths = {len(row) for row in rows}
    if len(widths) > 1:
        raise InputError(f"its rows have from {min(widths)} to {max(widths)} values")
    try:
        return np.array(rows, dtype=float, ndmin=2)
    except ValueError:  # some cells are expressions
        return np.array([[_value(cell, variables).item() for cell in row] for row in rows], ndmin=2)


def _parse(text: str) -> ast.expr:
    """A MATLAB expression, rewritten in Python's syntax and parsed."""
    if len(text) > 1000:
        raise ValueError(text)
    text = re.sub(r"\[([^\[\]]*)\]", lambda inner: f"[{','.join(inner[1].replace(',', ' ').split())}]", text)
    text = re.sub(r"\.([*/^])", r"\1", text).replace(":", _ALL)
    if re.search(r"\^[^-+*/]*\^", text):  # MATLAB takes these from the left, and Python from the right
        raise ValueError(text)
    return ast.parse(text.replace("^", "**").strip(), mode="eval").body


def _evaluate(node: ast.expr, variables: dict[str, Any]) -> Any:
    match node:
        case ast.Constant(value=int() | float() as number):
            return np.float64(number)
        case ast.Name() | ast.Attribute():
            name = ast.unparse(node)
            return np.array(variables[name] if name in variables else _CONSTANTS[name], dtype=float)
        case ast.List(elts=items):
            return np.array([_evaluate(item, variables).item() for item in items])
        case ast.UnaryOp(op=op, operand=operand):
            return _OPERATORS[type(op)](_evaluate(operand, variables))
        case ast.BinOp(left=left, op=op, right=right):
            first, second = _evaluate(left, variables), _evaluate(right, variables)
            if min(first.size, second.size) > 1 and (first.shape != second.shape or min(first.shape) > 1):
                raise ValueError("a product of matrices")
            return _OPERATORS[type(op)](first, second)
        case ast.Call(func=ast.Name(id=name), args=[argument]) if name in _FUNCTIONS:
            return _FUNCTIONS[name](_evaluate(argument, variables))
        case ast.Call(func=func):
            matrix = variables[ast.unparse(func)]
            return matrix[_index(node, matrix, variables)]
    raise ValueError(node)


def _index(call: ast.Call, matrix: Any, variables: dict[str, Any]) -> Any:
    """MATLAB's subscripts, which count from 1, as a numpy index."""
    axes = []
    for argument, size in zip(call.args, np.shape(matrix), strict=True):
        whole = isinstance(argument, ast.Name) and argument.id == _ALL
        places = np.arange(size) if whole else np.ravel(_evaluate(argument, variables)) - 1
        if (places < 0).any() or (places % 1).any():
            raise ValueError(places)
        axes.append(places.astype(int))
    return np.ix_(*axes)
