"""A curve's formula as LaTeX. The model has already checked it, so this only lays it out."""

import ast
import re

from eivjax.reporting import latex

_WORD = re.compile(r"`([^`]+)`|(?<![\w.])([^\W\d]\w*)")
_SUM, _PRODUCT, _POWER, _ATOM = range(1, 5)  # How tightly each binds. A comparison has none.
_SIGNS = {ast.Add: "+", ast.Sub: "-", ast.UAdd: "+", ast.USub: "-"}
_RELATIONS = {ast.Lt: "<", ast.LtE: r"\le", ast.Gt: ">", ast.GtE: r"\ge"}
_LOGARITHMS = {"log": r"\ln", "log2": r"\log_2", "log10": r"\log_{10}"}


def right_side(formula: str) -> str:
    """Return the formula without a leading ``y =``."""
    from eivjax.inputs.equations import split_equation

    return split_equation(formula)[1]


def typeset(formula: str, x: str) -> str:
    """``x`` is the name to write for the formula's own x."""
    words: dict[str, str] = {}

    def stand_in(match: re.Match[str]) -> str:
        words[key := f"w{len(words)}"] = match[1] or match[2]
        return f" {key} "

    def within(node: ast.expr, least: int) -> str:
        written, binding = laid_out(node)
        return written if binding >= least else rf"\left({written}\right)"

    def laid_out(node: ast.expr) -> tuple[str, int]:
        match node:
            case ast.Name(id=key):
                return latex.symbol(x if words[key] == "x" else words[key]), _ATOM
            case ast.Constant(value=value):
                return latex.numbers(repr(value)), _PRODUCT if "e" in repr(value) else _ATOM
            case ast.UnaryOp(op=op, operand=operand):
                return _SIGNS[type(op)] + within(operand, _PRODUCT), _SUM
            case ast.BinOp(left=left, op=ast.Pow(), right=right):
                return f"{within(left, _ATOM)}^{{{within(right, 0)}}}", _POWER
            case ast.BinOp(left=left, op=ast.Div(), right=right):
                return rf"\frac{{{within(left, 0)}}}{{{within(right, 0)}}}", _POWER
            case ast.BinOp(left=left, op=ast.Mult(), right=right):
                return rf"{within(left, _PRODUCT)} \cdot {within(right, _PRODUCT)}", _PRODUCT
            case ast.BinOp(left=left, op=op, right=right):
                return f"{within(left, _SUM)} {_SIGNS[type(op)]} {within(right, _PRODUCT)}", _SUM
            case ast.Compare(left=left, ops=[op], comparators=[right]):
                return f"[{within(left, _SUM)} {_RELATIONS[type(op)]} {within(right, _SUM)}]", _ATOM
        assert isinstance(node, ast.Call)
        name, given = words[ast.unparse(node.func)], ", ".join(within(a, 0) for a in node.args)
        if name == "sqrt":
            return rf"\sqrt{{{given}}}", _POWER
        return _LOGARITHMS.get(name, rf"\mathrm{{{name}}}") + rf"\left({given}\right)", _POWER

    plain = " ".join(_WORD.sub(stand_in, right_side(formula)).split()).replace("^", "**")
    return within(ast.parse(plain, mode="eval").body, 0)
