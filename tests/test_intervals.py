"""Interval arithmetic never leaves out a value that a formula takes."""

import numpy as np
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from heatwalk.data.data import Data

PLAIN = "abs exp sin cos tan arctan cosh tanh floor sign -"
# These are fed only what they are defined for.
GUARDED = "sqrt(abs({})) log(abs({})) arcsin(tanh({})) arccos(sin({})) ({})**3"
UNARY = [name + "({})" for name in PLAIN.split()] + GUARDED.split()
BINARY = [
    *(f"({{}} {sign} {{}})" for sign in ("+", "-", "*", "/", "%", "<", ">=", "==")),
    *(name + "({}, {})" for name in ("arctan2", "hypot", "fmod", "min", "max")),
    "(abs({})**{})",
    "where(({} > 0) | (y < 0), x, {})",
]
formulas = st.recursive(
    st.sampled_from(["x", "y", "r", "2", "3", "0.5", "(-1)"]),
    lambda inner: (
        st.builds(str.format, st.sampled_from(UNARY), inner)
        | st.builds(str.format, st.sampled_from(BINARY), inner, inner)
    ),
    max_leaves=4,
)


@settings(max_examples=300)
@given(formulas)
def test_bounds_hold_all_values(text):
    try:
        data = Data(text, "data", 2, takes_time=False)
    except ValueError:
        assume(False)
    rng = np.random.default_rng(0)
    lo = rng.uniform(-4, 4, (50, 2))
    hi = lo + 10 ** rng.uniform(-3, 1, (50, 2))
    x = np.asfortranarray(rng.uniform(lo, hi, (40, 50, 2)).reshape(-1, 2))
    values = data.lenient(np.zeros(len(x)), x).reshape(40, 50)
    low, high = data.formula.bounds(lo, hi)
    slack = 1e-9 * (1 + np.abs(values))
    assert not np.any((values < low - slack) | (values > high + slack))


def test_bounds_rule_out_what_is_far_from_a_spot():
    spot = Data("exp(-1e6 * ((x - 0.3)**2 + y**2))", "data", 2).formula
    lo = np.array([[0, -1], [0.31, -1]])
    assert spot.bounds(lo, lo + np.array([1, 2])).high.round(12).tolist() == [1, 0]
