"""Bounds on a formula over boxes, by interval arithmetic.

The bounds always hold, and close in as a box shrinks. So halving boxes finds a spot or a pulse
however small it is. A condition has the bounds 0 and 1 where it might go either way.
"""

import ast
import math
from collections.abc import Callable, Mapping
from functools import reduce
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from heatwalk.support.arrays import Array


class Interval(NamedTuple):
    """The least and the most that a value can be, for each of n boxes."""

    low: Array
    high: Array


def _hull(*values: Array) -> Interval:
    """Return the interval around some values. A NaN, as from 0·∞, lies between the others."""
    return Interval(reduce(np.fmin, values), reduce(np.fmax, values))


def _unless(doubt: Array, sure: Interval, low: Array | float, high: Array | float) -> Interval:
    return Interval(np.where(doubt, low, sure.low), np.where(doubt, high, sure.high))


def _has_zero(a: Interval) -> Array:
    return (a.low <= 0) & (a.high >= 0)


def _negative(a: Interval) -> Interval:
    return Interval(-a.high, -a.low)


def _add(a: Interval, b: Interval) -> Interval:
    return Interval(a.low + b.low, a.high + b.high)


def _is_number(a: Interval) -> bool:
    """Tell whether an interval is one finite number for all boxes, and not zero."""
    is_scalar = np.ndim(a.low) == np.ndim(a.high) == 0
    return bool(is_scalar and 0 < abs(a.low) < np.inf and a.low == a.high)


def _multiply(a: Interval, b: Interval) -> Interval:
    for number, (low, high) in ((a, b), (b, a)):
        if _is_number(number):
            return _in_order(low * number.low, high * number.low, number)
    return _hull(*(np.nan_to_num(p * q, posinf=np.inf, neginf=-np.inf) for p in a for q in b))


def _in_order(low: Array, high: Array, factor: Interval) -> Interval:
    return Interval(low, high) if factor.low > 0 else Interval(high, low)


def _divide(a: Interval, b: Interval) -> Interval:
    if _is_number(b):
        return _in_order(a.low / b.low, a.high / b.low, b)
    return _unless(_has_zero(b), _hull(*(p / q for p in a for q in b)), -np.inf, np.inf)


def _abs(a: Interval) -> Interval:
    return Interval(np.maximum(np.maximum(a.low, -a.high), 0), np.maximum(-a.low, a.high))


def _power(a: Interval, b: Interval) -> Interval:
    if np.ndim(b.low) == 0 and b.low == b.high and b.low % 1 == 0:
        a = a if b.low % 2 else _abs(a)
        ends = _hull(a.low**b.low, a.high**b.low)
        return _unless((b.low < 0) & _has_zero(a), ends, -np.inf, np.inf)
    corners = _hull(*(np.maximum(p, 0) ** q for p in a for q in b))
    # A negative base has a value only where the exponent happens to be whole.
    return _unless((a.low < 0) & (np.ndim(b.low) > 0), corners, -np.inf, np.inf)


def _modulo(a: Interval, b: Interval) -> Interval:
    turns = np.floor(a.low / b.low)
    wraps = (b.low != b.high) | (turns != np.floor(a.high / b.low))
    rest = Interval(a.low - turns * b.low, a.high - turns * b.low)
    return _unless(wraps, rest, np.minimum(b.low, 0), np.maximum(b.high, 0))


def _fmod(a: Interval, b: Interval) -> Interval:
    return _multiply(_rising(np.sign)(a), _modulo(_abs(a), _abs(b)))


def _sin(a: Interval) -> Interval:
    def passes(angle: float) -> Array:
        first = np.ceil((a.low - angle) / math.tau) * math.tau + angle
        return ~(first > a.high)

    ends = _hull(np.sin(a.low), np.sin(a.high))
    low = np.where(passes(-math.pi / 2), -1, ends.low)
    return Interval(low, np.where(passes(math.pi / 2), 1, ends.high))


def _cos(a: Interval) -> Interval:
    return _sin(Interval(a.low + math.pi / 2, a.high + math.pi / 2))


def _arctan2(y: Interval, x: Interval) -> Interval:
    corners = _hull(*(np.arctan2(p, q) for p in y for q in x))
    return _unless(_has_zero(y) & (x.low <= 0), corners, -math.pi, math.pi)


def _where(condition: Interval, a: Interval, b: Interval) -> Interval:
    either = Interval(np.minimum(a.low, b.low), np.maximum(a.high, b.high))
    return _unless(condition.high == 0, _unless(condition.low == 1, either, *a), *b)


def _rising(
    function: Callable[..., Array], low: float = -np.inf, high: float = np.inf
) -> Callable[..., Interval]:
    """Return the rule for a function that is defined from `low` to `high`, and never falls."""
    return lambda *arguments: Interval(
        *(function(*(np.clip(v, low, high) for v in end)) for end in zip(*arguments, strict=True))
    )


def _condition(surely: Array, perhaps: Array) -> Interval:
    return Interval(surely * 1.0, perhaps * 1.0)


def _not(a: Interval) -> Interval:
    return Interval(1 - a.high, 1 - a.low)


def _less(a: Interval, b: Interval) -> Interval:
    return _condition(a.high < b.low, a.low < b.high)


def _equal(a: Interval, b: Interval) -> Interval:
    return _both(_not(_less(a, b)), _not(_less(b, a)))


def hypot(*sides: Interval) -> Interval:
    """Return the bounds on the length of a vector."""
    return Interval(*(reduce(np.hypot, end) for end in zip(*map(_abs, sides), strict=True)))


_both, _either = _rising(np.minimum), _rising(np.maximum)
_EVER_RISING = ("exp", "expm1", "arctan", "sinh", "tanh", "arcsinh", "floor", "ceil", "sign")
_RULES: dict[object, Callable[..., Interval]] = {
    ast.Add: _add,
    ast.Sub: lambda a, b: Interval(a.low - b.high, a.high - b.low),
    ast.Mult: _multiply,
    ast.Div: _divide,
    ast.Pow: _power,
    ast.Mod: _modulo,
    ast.UAdd: lambda a: a,
    ast.USub: _negative,
    **dict.fromkeys([ast.Not, ast.Invert], _not),
    **dict.fromkeys([ast.BitAnd, ast.And, "min", "minimum"], _both),
    **dict.fromkeys([ast.BitOr, ast.Or, "max", "maximum"], _either),
    ast.Lt: _less,
    ast.Gt: lambda a, b: _less(b, a),
    ast.LtE: lambda a, b: _not(_less(b, a)),
    ast.GtE: lambda a, b: _not(_less(a, b)),
    ast.Eq: _equal,
    ast.NotEq: lambda a, b: _not(_equal(a, b)),
    **{name: _rising(getattr(np, name)) for name in _EVER_RISING},
    **{name: _rising(getattr(np, name), 0) for name in ("sqrt", "log", "log10", "log2")},
    **{name: _rising(getattr(np, name), -1, 1) for name in ("arcsin", "arctanh")},
    "log1p": _rising(np.log1p, -1),
    "arccosh": _rising(np.arccosh, 1),
    "arccos": lambda a: _negative(_rising(lambda v: -np.arccos(v), -1, 1)(a)),
    "cosh": lambda a: _rising(np.cosh)(_abs(a)),
    "abs": _abs,
    "sin": _sin,
    "cos": _cos,
    "tan": lambda a: _divide(_sin(a), _cos(a)),
    "arctan2": _arctan2,
    "hypot": hypot,
    "fmod": _fmod,
    "where": _where,
}


def _is_same(one: ast.expr, other: ast.expr) -> bool:
    return type(one) is type(other) and ast.dump(one) == ast.dump(other)


def bounds(tree: ast.expr, variables: Mapping[str, Interval]) -> Interval:
    """Return the bounds on a checked formula, given those on each name in it."""

    def apply(rule: object, *arguments: Interval) -> Interval:
        low, high = _RULES[rule](*arguments)
        # What is undefined, such as ∞ − ∞, could be anything.
        return Interval(np.fmax(low, -np.inf), np.fmin(high, np.inf))

    def visit(node: ast.expr) -> Interval:
        match node:
            case ast.Constant(value=int() | float() as value):
                return Interval(np.array(float(value)), np.array(float(value)))
            case ast.Name(id=name):
                return variables[name]
            case ast.BinOp(left, ast.Mult(), right) if _is_same(left, right):
                return apply(ast.Pow, visit(left), visit(ast.Constant(2)))
            case ast.BinOp(left, op, right):
                return apply(type(op), visit(left), visit(right))
            case ast.UnaryOp(sign, operand):
                return apply(type(sign), visit(operand))
            case ast.BoolOp(logic, values):
                return reduce(_RULES[type(logic)], map(visit, values))
            case ast.Compare(left, ops, rest):
                sides = zip(ops, pairwise(map(visit, [left, *rest])), strict=True)
                return reduce(_both, [apply(type(op), *pair) for op, pair in sides])
            case ast.Call(ast.Name(id=name), arguments):
                return apply(name, *map(visit, arguments))
        raise ValueError(f"{ast.unparse(node)!r} has no bounds")

    with np.errstate(all="ignore"):
        return visit(tree)
