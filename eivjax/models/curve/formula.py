"""A formula's text, read into a tree of allowed operations. Nothing in it is run as Python."""

import ast
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

from eivjax.errors import InputError, unknown_name
from eivjax.inputs.equations import split_equation
from eivjax.models.curve.operations import FUNCTIONS, OPERATIONS
from eivjax.numerics.arrays import Array, array_namespace

LONGEST, DEEPEST = 1000, 50
# A word that is not the exponent of a number, or anything in backticks.
_NAME = re.compile(r"`([^`]+)`|(?<![\w.])([^\W\d]\w*)")
_ALLOWED = "A formula holds numbers, names, + - * / ^, comparisons, brackets and functions."


class Operation(NamedTuple):
    name: str
    arguments: tuple["Term", ...]


Term: TypeAlias = Operation | str | float


@dataclass(frozen=True)
class Formula:
    """Call it with a value for each of its ``names``."""

    tree: Term

    @property
    def names(self) -> tuple[str, ...]:
        """In the order in which they first appear."""
        return tuple(dict.fromkeys(_names(self.tree)))

    def __call__(self, values: Mapping[str, Array]) -> Array:
        xp = array_namespace(dict(values))

        def value(term: Term) -> Array | float:
            if isinstance(term, Operation):
                return OPERATIONS[term.name](xp, *map(value, term.arguments))
            return values[term] if isinstance(term, str) else term

        return xp.asarray(value(self.tree))


def _names(term: Term) -> Iterator[str]:
    if isinstance(term, Operation):
        for argument in term.arguments:
            yield from _names(argument)
    elif isinstance(term, str):
        yield term


def read_formula(text: str) -> Formula:
    """Read the right side of a formula. ``left_side`` checks what stands before an equals sign."""
    if len(text) > LONGEST:
        raise InputError(
            f"the formula has {len(text):,} characters, and may have {LONGEST:,}. Shorten it, or "
            "give a function."
        )
    words: list[str] = []

    def numbered(match: re.Match[str]) -> str:
        # Python's parser would refuse a name such as lambda, and merge look-alike letters.
        words.append(match[1] or match[2])
        return f" _{len(words) - 1} "

    body = split_equation(text)[1]
    if stray := re.search(r"[^\w\s.,+\-*/^()<>=]", plain := _NAME.sub(numbered, body)):
        raise InputError(f"the formula {text!r} has the character {stray[0]!r}. {_ALLOWED}")
    if re.search(r"_\d+ +\. *[^\W\d]", plain):
        raise InputError("a formula has no dots in its names. Write exp, and not np.exp.")
    try:
        parsed = ast.parse(" ".join(plain.split()).replace("^", "**"), mode="eval")
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise InputError(
            f"cannot read the formula {text!r}. Check its brackets, and write each product with a "
            "star, as in a*exp(-x/tau) + 2*b."
        ) from None
    return Formula(_term(parsed.body, words, 0))


def _term(node: ast.expr, words: Sequence[str], depth: int) -> Term:
    if depth > DEEPEST:
        raise InputError(
            f"the formula nests more than {DEEPEST} operations. Simplify it, or give a function."
        )

    def applied(name: str, *nodes: ast.expr) -> Operation:
        return Operation(name, tuple(_term(one, words, depth + 1) for one in nodes))

    match node:
        case ast.Constant(value=int() | float() as written) if abs(written) < 1e308:
            return float(written)
        case ast.Name(id=name):
            return _variable(words[int(name[1:])])
        case ast.UnaryOp(op=op, operand=operand) if type(op).__name__ in OPERATIONS:
            signed = applied(type(op).__name__, operand)
            # A signed number stays a number, so that x^-2 has a whole power.
            if isinstance(number := signed.arguments[0], float):
                return -number if isinstance(op, ast.USub) else number
            return signed
        case ast.BinOp(left=left, op=op, right=right) if type(op).__name__ in OPERATIONS:
            return applied(type(op).__name__, left, right)
        case ast.Compare(left=left, ops=[op], comparators=[right]) if (
            type(op).__name__ in OPERATIONS
        ):
            return applied(type(op).__name__, left, right)
        case ast.Compare():
            raise InputError("a comparison has one of < <= > >=. Write a < x < b as (a<x)*(x<b).")
        case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
            return applied(_function(words[int(name[1:])], len(arguments)), *arguments)
    raise InputError(f"the formula has a part that is not allowed. {_ALLOWED}")


def _variable(name: str) -> Term:
    if name in FUNCTIONS:
        raise InputError(f"{name} is a function. Write {name}(...), or choose another name.")
    return math.pi if name == "pi" else name


def _function(name: str, count: int) -> str:
    if name not in FUNCTIONS:
        raise unknown_name("function", name, FUNCTIONS)
    if count != FUNCTIONS[name]:
        raise InputError(f"{name} takes {FUNCTIONS[name]} between its brackets, and has {count}.")
    return name
