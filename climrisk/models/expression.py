"""The arithmetic inside a formula's factors. It is parsed and walked, never run as Python."""

import ast
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from climrisk.errors import ClimriskError, suggest

TRANSFORMS: dict[str, np.ufunc] = {
    "I": np.positive,
    "abs": np.absolute,
    "cos": np.cos,
    "exp": np.exp,
    "log": np.log,
    "log10": np.log10,
    "maximum": np.maximum,
    "minimum": np.minimum,
    "sin": np.sin,
    "sqrt": np.sqrt,
}
_CONSTANTS = {"pi": np.pi}
_DEEPEST = 40


def _keeping_nan(operation: np.ufunc) -> Callable[[Any, Any], np.ndarray]:
    return lambda a, b: np.where(np.isnan(a) | np.isnan(b), np.nan, operation(a, b))


_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.UAdd: np.positive,
    ast.USub: np.negative,
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.Lt: _keeping_nan(np.less),
    ast.LtE: _keeping_nan(np.less_equal),
    ast.Gt: _keeping_nan(np.greater),
    ast.GtE: _keeping_nan(np.greater_equal),
    ast.Eq: _keeping_nan(np.equal),
    ast.NotEq: _keeping_nan(np.not_equal),
}

# A variable's name, a number, or a tuple of an operation's name and its operands.
Tree = str | float | tuple
_OPERATIONS = {kind.__name__: each for kind, each in _OPERATORS.items()} | TRANSFORMS


@dataclass(frozen=True)
class Numeric:
    """A factor that is a variable, or arithmetic on variables."""

    label: str
    tree: Tree = field(compare=False)

    @property
    def variables(self) -> set[str]:
        return _variables(self.tree)

    def evaluate(self, values: Mapping[str, np.ndarray]) -> np.ndarray:
        with np.errstate(all="ignore"):
            return _evaluate(self.tree, values)


@dataclass(frozen=True)
class Categorical:
    """A factor with one effect for each level of a variable."""

    variable: str
    reference: float | str | None = field(default=None, compare=False)

    @property
    def label(self) -> str:
        reference = "" if self.reference is None else f", {self.reference!r}"
        return f"C({self.variable}{reference})"

    @property
    def variables(self) -> set[str]:
        return {self.variable}


Factor = Numeric | Categorical


def parse_factor(text: str) -> Factor:
    """A variable, `C(...)` or a transform. Anything outside the grammar is refused."""
    try:
        node = ast.parse(text.replace("^", "**"), mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError) as error:
        raise ClimriskError(f"'{text}' is not valid arithmetic.") from error
    if isinstance(node, ast.Call) and isinstance(node.func, ast.Name) and node.func.id == "C":
        return _categorical(node, text)
    tree = _tree(node, depth=0)
    if not _variables(tree):
        raise ClimriskError(f"'{text}' has no variable in it.")
    return Numeric(ast.unparse(node).replace(" ", ""), tree)


def _categorical(call: ast.Call, text: str) -> Categorical:
    match _arguments(call):
        case [ast.Name(id=variable)]:
            return Categorical(variable)
        case [ast.Name(id=variable), ast.Call(func=ast.Name(id="Treatment")) as coding]:
            given = _arguments(coding)
        case [ast.Name(id=variable), *given]:
            pass
        case _:
            given = []
    match given:
        case [ast.Constant(value=int() | float() | str() as level)]:
            return Categorical(variable, level)
        case [ast.UnaryOp(op=ast.USub(), operand=ast.Constant(value=int() | float() as size))]:
            return Categorical(variable, -size)
    raise ClimriskError(
        f"'{text}' is not allowed. C takes a variable and perhaps its reference level, "
        "as in C(weekday) or C(weekday, reference=4)."
    )


def _arguments(call: ast.Call) -> list[ast.AST]:
    return [*call.args, *(k.value if k.arg == "reference" else k for k in call.keywords)]


def _tree(node: ast.AST, *, depth: int) -> Tree:
    if depth > _DEEPEST:
        raise ClimriskError(f"Its arithmetic is nested more than {_DEEPEST} deep.")
    match node:
        case ast.Name(id=name):
            return _CONSTANTS.get(name, name)
        case ast.Constant(value=int() | float() as number) if abs(number) < 1e300:
            return float(number)
        case ast.UnaryOp(op=op, operand=operand) if type(op) in _OPERATORS:
            operation, operands = type(op).__name__, [operand]
        case ast.BinOp(left=left, op=op, right=right) if type(op) in _OPERATORS:
            operation, operands = type(op).__name__, [left, right]
        case ast.Compare(left=left, ops=[op], comparators=[right]) if type(op) in _OPERATORS:
            operation, operands = type(op).__name__, [left, right]
        case ast.Call(func=ast.Name(id=operation), args=operands, keywords=[]):
            _check_transform(operation, len(operands))
        case _:
            raise ClimriskError(
                f"'{ast.unparse(node)}' is not allowed. Use variables, numbers, + - * / **, "
                f"one comparison at a time, and {', '.join(TRANSFORMS)}."
            )
    return (operation, *(_tree(each, depth=depth + 1) for each in operands))


def _check_transform(name: str, arguments: int) -> None:
    if name == "C":
        raise ClimriskError("C(...) cannot stand inside arithmetic. Join it with ':' instead.")
    if name not in TRANSFORMS:
        raise ClimriskError(f"'{name}' is not a transform. {suggest(name, ['C', *TRANSFORMS])}")
    if arguments != TRANSFORMS[name].nin:
        raise ClimriskError(f"{name} takes {TRANSFORMS[name].nin} argument(s), not {arguments}.")


def _variables(tree: Tree) -> set[str]:
    if isinstance(tree, tuple):
        return set().union(*map(_variables, tree[1:]))
    return {tree} if isinstance(tree, str) else set()


def _evaluate(tree: Tree, values: Mapping[str, np.ndarray]) -> Any:
    if isinstance(tree, tuple):
        return _OPERATIONS[tree[0]](*(_evaluate(each, values) for each in tree[1:]))
    return np.asarray(values[tree], dtype=float) if isinstance(tree, str) else tree
