"""Formulas: checked against a list of what is allowed, and then run by numexpr."""

import ast
import math
import re
import threading
from functools import cached_property, reduce
from typing import NamedTuple, NoReturn

import numexpr
import numpy as np

from heatwalk.data import intervals
from heatwalk.data.intervals import Interval
from heatwalk.support.arrays import Array, norm
from heatwalk.support.checks import MOST_DIMENSIONS
from heatwalk.support.frozen import without_caches
from heatwalk.support.messages import brief

_UNARY = (
    "abs sqrt exp expm1 log log10 log2 log1p sin cos tan arcsin arccos arctan "
    "sinh cosh tanh arcsinh arccosh arctanh floor ceil sign"
)
_ARITY = dict.fromkeys(_UNARY.split(), 1) | {
    **dict.fromkeys(["arctan2", "hypot", "fmod", "minimum", "maximum"], 2),
    "where": 3,
}
_ALIASES = {"min": "minimum", "max": "maximum"}
_ARITHMETIC = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Pow: "**"}
_LOGIC = {ast.BitAnd: "&", ast.And: "&", ast.BitOr: "|", ast.Or: "|"}
_ORDER = {ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">=", ast.Eq: "==", ast.NotEq: "!="}
_CONSTANTS = {"pi": math.pi, "e": math.e}
# numexpr takes few operands in one program, so longer formulas run in stages.
_MOST_NAMES, _MOST_TEXT = 9, 600
_SOME_U = np.array(1000.0)  # A formula that reads u is searched for pulses and spots at this.
_RUN = {"casting": "same_kind", "ex_uses_vml": False}


class _Term(NamedTuple):
    """A checked piece of a formula, written afresh for numexpr."""

    text: str
    names: frozenset[str] = frozenset()
    timed: bool = False
    logical: bool = False


class _Program:
    """A compiled stage, which runs on the calling thread alone.

    numexpr's number of threads is global, so it is not ours to set. But numexpr never spreads a
    reduction over threads, and a product along a new axis of length one changes no bit.
    """

    def __init__(self, stage: _Term, conditions: set[str]) -> None:
        self.names, self.logical = sorted(stage.names), stage.logical
        text = f"where({stage.text}, 1.0, 0.0)" if stage.logical else stage.text
        signature = [(name, bool if name in conditions else np.float64) for name in self.names]
        self.run = numexpr.NumExpr(f"prod({text}, axis=0)" if self.names else text, signature)

    def __call__(self, scope: dict[str, Array]) -> Array:
        operands = [scope[name] for name in self.names]
        shape = np.broadcast(*operands).shape if operands else ()
        if 0 in shape:  # numexpr would reduce these to one number.
            value = np.empty(shape)
        else:
            raised = (each[(None,) * (1 + len(shape) - each.ndim)] for each in operands)
            value = self.run(*raised, **_RUN)
        return value.astype(bool) if self.logical else value


class Formula:
    """A formula, rebuilt from an allow-list. The user's own text never reaches numexpr."""

    def __init__(
        self, source: str, name: str, dim: int | None, takes_time: bool, takes_u: bool = False
    ) -> None:
        self.source, self.name, self.dim, self.takes_time = source, name, dim, takes_time
        self.axes: set[int] = set()
        self.takes_u, self.radial, self.reads_u = takes_u, False, False
        self.stages: list[_Term] = []
        try:
            term = self._term(self._tree)
        except SyntaxError as error:
            self._refuse(f"{error.msg}; write something like 'sin(pi*x) * y**2'{self._commas()}")
        except (RecursionError, MemoryError, OverflowError):
            self._refuse("it is too large; give a function instead")
        self.stages.append(term)
        self.timed, self.logical = term.timed, term.logical
        try:
            with np.errstate(all="ignore"):
                trial = self(np.ones(1), np.ones((1, max(self.axes, default=0) + 1)))
        except (ArithmeticError, TypeError, ValueError, NotImplementedError) as error:
            self._refuse(f"it has no value ({error})")
        if trial.dtype.kind == "c":
            self._refuse("its value is complex")

    def __call__(self, t: Array, x: Array, u: Array = _SOME_U) -> Array:
        scope = {"t": t, "u": u} | {f"x{i}": x[:, i] for i in self.axes}
        if self.radial:
            scope["r"] = norm(x)
        for i, program in enumerate(self._programs()):
            value = scope[f"s{i}"] = program(scope)
        return value

    __getstate__ = without_caches

    @cached_property
    def _by_thread(self) -> threading.local:
        return threading.local()

    def _programs(self) -> list[_Program]:
        """Return the compiled stages. No two threads may share a program."""
        own = vars(self._by_thread)
        if "programs" not in own:
            conditions = {f"s{i}" for i, stage in enumerate(self.stages) if stage.logical}
            own["programs"] = [_Program(stage, conditions) for stage in self.stages]
        return list(own["programs"])

    def bounds(self, lo: Array, hi: Array, t: Interval | None = None) -> Interval:
        """Return bounds on the values within boxes, whose corners are (n, d), and spans of time."""
        axes = [Interval(*ends) for ends in zip(lo.T, hi.T, strict=True)]
        scope = {f"x{i}": axis for i, axis in enumerate(axes)} | dict(
            zip("xyz", axes, strict=False)
        )
        scope |= {name: Interval(np.array(v), np.array(v)) for name, v in _CONSTANTS.items()}
        scope["u"] = Interval(_SOME_U, _SOME_U)
        if self.radial:
            scope["r"] = intervals.hypot(*axes)
        if t is not None:
            scope["t"] = t
        ends = intervals.bounds(self._tree, scope)
        return Interval(*(np.broadcast_to(end, len(lo)) for end in ends))

    @cached_property
    def _tree(self) -> ast.expr:
        return ast.parse(" ".join(self.source.split()), mode="eval").body

    def _refuse(self, why: str) -> NoReturn:
        raise ValueError(f"{self.name}: cannot use the formula {brief(self.source)}: {why}")

    def _commas(self) -> str:
        """Return a hint to end a message with, if a comma may be meant as a decimal point."""
        found = re.search(r"(?<![\w.])\d+,\d+", self.source)
        return f"; if {found[0]} has a decimal comma, write a point" if found else ""

    def _join(self, template: str, *terms: _Term, logical: bool = False) -> _Term:
        timed = any(term.timed for term in terms)
        parts = []
        for term in terms:
            # What does not depend on t is staged, so that it is computed once for many times.
            costly = timed and not term.timed and term.names and not term.text.isidentifier()
            if costly or len(term.names) > _MOST_NAMES or len(term.text) > _MOST_TEXT:
                term = self._staged(term)
            parts.append(term)
        names = frozenset().union(*(part.names for part in parts))
        return _Term(template.format(*(part.text for part in parts)), names, timed, logical)

    def _staged(self, term: _Term) -> _Term:
        """Return a name for a term, which is then computed by itself and hidden from numexpr."""
        if term.text in term.names:
            return term
        stage = f"s{len(self.stages)}"
        self.stages.append(term)
        return term._replace(text=stage, names=frozenset([stage]))

    def _unfolded(self, *terms: _Term) -> list[_Term]:
        """Keep numexpr from working out a function of constants, which it often gets wrong."""
        is_constant = not any(term.names for term in terms)
        return [self._staged(terms[0]) if is_constant else terms[0], *terms[1:]]

    def _remainder(self, a: _Term, b: _Term) -> _Term:
        """Return a % b as NumPy has it. numexpr's own is off by b at some multiples of b."""
        b = self._staged(b)
        rest = self._staged(self._join("fmod({}, {})", a, b))
        template = "where((({0} < 0) & ({1} > 0)) | (({0} > 0) & ({1} < 0)), {0} + {1}, {0})"
        return self._join(template, rest, b)

    def _number(self, node: ast.expr) -> _Term:
        term = self._term(node)
        return self._join("where({}, 1.0, 0.0)", term) if term.logical else term

    def _condition(self, node: ast.expr) -> _Term:
        term = self._term(node)
        if not term.logical:
            self._refuse("a condition is needed here; bracket each one, as in (x > 0) & (y < 1)")
        return term

    def _chain(self, sign: str, terms: list[_Term]) -> _Term:
        return reduce(lambda a, b: self._join(f"({{}} {sign} {{}})", a, b, logical=True), terms)

    def _term(self, node: ast.expr) -> _Term:
        match node:
            case ast.Constant(value=int() | float() as value) if math.isfinite(value):
                # As floats, constants such as 9**9**9 overflow at once instead of hanging.
                return _Term(repr(float(value)))
            case ast.Name(id=name):
                return self._variable(name)
            case ast.BinOp(op=ast.BitXor()):
                self._refuse("'^' is not a power here; write '**'")
            case ast.BinOp(left, ast.Mod(), right):
                return self._remainder(self._number(left), self._number(right))
            case ast.BinOp(left, ast.Div(), right):
                a, b = self._number(left), self._number(right)
                # numexpr would multiply by the inverse of a constant, so that 49/49 is below 1.
                return self._join("({} / {})", a, self._staged(b) if a.names and not b.names else b)
            case ast.BinOp(left, op, right) if type(op) in _ARITHMETIC:
                template = f"({{}} {_ARITHMETIC[type(op)]} {{}})"
                return self._join(template, self._number(left), self._number(right))
            case ast.BinOp(left, op, right) if type(op) in _LOGIC:
                return self._chain(
                    _LOGIC[type(op)], [self._condition(left), self._condition(right)]
                )
            case ast.BoolOp(logic, values):
                return self._chain(_LOGIC[type(logic)], [self._condition(v) for v in values])
            case ast.UnaryOp(ast.UAdd(), operand):
                return self._number(operand)
            case ast.UnaryOp(ast.USub(), operand):
                return self._join("(-{})", self._number(operand))
            case ast.UnaryOp(_, operand):
                return self._join("where({}, False, True)", self._condition(operand), logical=True)
            case ast.Compare(left, ops, rest) if all(type(op) in _ORDER for op in ops):
                sides = [self._number(side) for side in (left, *rest)]
                pairs = [
                    self._join(
                        f"({{}} {_ORDER[type(op)]} {{}})", *self._unfolded(a, b), logical=True
                    )
                    for op, a, b in zip(ops, sides, sides[1:], strict=False)
                ]
                return self._chain("&", pairs)
            case ast.Tuple():
                self._refuse(f"it must be one value, not several{self._commas()}")
            case ast.Call(ast.Name(id=name), arguments, []):
                return self._call(_ALIASES.get(name, name), arguments)
        self._refuse(
            f"{brief(ast.unparse(node))} is not allowed; use numbers, variables, arithmetic, "
            "comparisons and functions such as sin(x), or give a Python function"
        )

    def _call(self, name: str, arguments: list[ast.expr]) -> _Term:
        if name not in _ARITY:
            self._refuse(f"unknown function {name!r}; the functions are {', '.join(_ARITY)}")
        if len(arguments) != _ARITY[name]:
            wanted = f"{name} takes {_ARITY[name]} argument(s)"
            self._refuse(f"{wanted}, got {len(arguments)}{self._commas()}")
        first = (self._condition if name == "where" else self._number)(arguments[0])
        template = f"{name}({', '.join(['{}'] * len(arguments))})"
        return self._join(template, *self._unfolded(first, *map(self._number, arguments[1:])))

    def _variable(self, name: str) -> _Term:
        if name in _CONSTANTS:
            return _Term(repr(_CONSTANTS[name]))
        if name == "r" or (name == "t" and self.takes_time):
            self.radial |= name == "r"
            return _Term(name, frozenset([name]), timed=name == "t")
        if name == "u":
            if not self.takes_u:
                self._refuse("u, a wall's temperature, has a meaning only in the h of Convection")
            self.reads_u = True
            return _Term(name, frozenset([name]))
        dim = self.dim or MOST_DIMENSIONS
        indexed = {"x": "x0", "y": "x1", "z": "x2"}.get(name, name)
        if re.fullmatch(r"x(0|[1-9][0-9]{0,5})", indexed) and int(indexed[1:]) < dim:
            self.axes.add(int(indexed[1:]))
            return _Term(indexed, frozenset([indexed]))
        known = ["t"] * self.takes_time + ["x", "y", "z"][:dim] + ["r", "pi", "e"]
        where = f" to x{dim - 1} in dimension {dim}" if self.dim else ", x1, ..."
        self._refuse(f"unknown name {name!r}; the names are {', '.join(known)} and x0{where}")
