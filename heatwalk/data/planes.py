"""The planes on which a condition can turn from true to false."""

import ast
import math
import re
from itertools import pairwise

import numpy as np

from heatwalk.data.intervals import Interval, bounds
from heatwalk.support.arrays import Array

_CONSTANTS = {name: Interval(*np.full(2, getattr(math, name))) for name in ("pi", "e")}
_MOST_PIECES = 64


class _Curved(Exception):
    """An expression is not linear in pieces."""


def planes_of(source: str, dim: int) -> tuple[list[tuple[Array, Array]], bool]:
    """Return a point and a normal of each plane in a checked formula, and if that is all it has."""
    planes, is_flat = [], True
    for node in ast.walk(ast.parse(" ".join(source.split()), mode="eval")):
        sides = [node.left, *node.comparators] if isinstance(node, ast.Compare) else []
        for left, right in pairwise(sides):
            try:
                rows = np.unique(_pieces(ast.BinOp(left, ast.Sub(), right), dim), axis=0)
            except _Curved:
                is_flat = False
                continue
            for slope, level in zip(rows[:, :-1], rows[:, -1], strict=True):
                if length := math.hypot(*slope):
                    planes.append((-level * slope / length**2, slope / length))
    return planes, is_flat


def affine(source: str, dim: int) -> Array | None:
    """Return the d slopes and the constant of a checked formula of place, if it is a plane."""
    try:
        rows = _pieces(ast.parse(" ".join(source.split()), mode="eval").body, dim)
    except _Curved:
        return None
    return rows[0] if len(rows) == 1 else None


def rate_of(source: str) -> float | None:
    """Return the slope of a checked formula of time alone, if it is a line."""
    line = affine(re.sub(r"\bt\b", "x", source), 1)
    return None if line is None else float(line[0])


def _pieces(node: ast.expr, dim: int) -> Array:
    """Return rows (k, d + 1) of slopes and a constant. Everywhere, one of them is the value."""
    if (value := _constant(node)) is not None:
        return value * np.eye(1, dim + 1, dim)
    match node:
        case ast.Name(id=name) if name != "r":
            return np.eye(1, dim + 1, int(name[1:] or "xyz".index(name)))
        case ast.UnaryOp(ast.USub(), operand):
            return -_pieces(operand, dim)
        case ast.Call(ast.Name(id="abs"), [operand]):
            return np.kron([[1], [-1]], _pieces(operand, dim))
        case ast.Call(ast.Name(id="min" | "max" | "minimum" | "maximum"), operands):
            return np.concatenate([_pieces(operand, dim) for operand in operands])
        case ast.BinOp(left, ast.Add() | ast.Sub() as op, right):
            sign = 1 if isinstance(op, ast.Add) else -1
            sums = (_pieces(left, dim)[:, None] + sign * _pieces(right, dim)).reshape(-1, dim + 1)
            if len(sums) <= _MOST_PIECES:
                return np.asarray(sums)
        case ast.BinOp(left, ast.Mult(), right) if factor := _constant(left):
            return factor * _pieces(right, dim)
        case ast.BinOp(left, ast.Mult() | ast.Div() as op, right) if factor := _constant(right):
            return _pieces(left, dim) * (factor if isinstance(op, ast.Mult) else 1 / factor)
    raise _Curved


def _constant(node: ast.expr) -> float | None:
    try:
        return float(bounds(node, _CONSTANTS).low)
    except KeyError:
        return None
