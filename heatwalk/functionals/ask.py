"""From what the user asked for to its functional."""

import math
from typing import NamedTuple, cast

import numpy as np

from heatwalk.engine.steppers import Stepper
from heatwalk.engine.vetting import check_points
from heatwalk.functionals.contract import Functional, Points
from heatwalk.functionals.enclosed import EnclosedFlow, free_shell
from heatwalk.functionals.flows import BalancedFlow, FixedFlow, FreeFlow, refuse_infinite
from heatwalk.functionals.gradient import Gradients
from heatwalk.functionals.integrals import Fineness, FixedAverage, Integral, Integrals
from heatwalk.functionals.nonlinear import NonlinearFlow
from heatwalk.geometry.contract import Geometry
from heatwalk.geometry.wall.quadrature import Quadrature
from heatwalk.physics.equation import Equation
from heatwalk.physics.extremes import Search
from heatwalk.physics.quantities import Average, Gradient, HeatFlow
from heatwalk.physics.walls import WallData
from heatwalk.support.arrays import Array
from heatwalk.support.checks import points
from heatwalk.support.machine import check_memory
from heatwalk.support.messages import listing

_BYTES_PER_RESULT, _BYTES_PER_COORDINATE = 160.0, 48  # at the peak, with all tallies and copies


class Asked(NamedTuple):
    """A functional, and where its outputs go in the result."""

    functional: Functional
    search: Search
    x: Array  # the points as they were given; none for a quantity that has names
    shape: tuple[int, ...]  # of the outputs, with those that are outside
    inside: Array  # the flat indices of the functional's outputs


def ask(
    equation: Equation,
    what: object,
    times: Array,
    stepper: Stepper,
    outside: str,
    fineness: Fineness,
) -> Asked:
    """Check points or a quantity, for the sorted times."""
    if isinstance(what, Gradient | HeatFlow) and not stepper.lands:
        raise ValueError(
            f"{type(what).__name__} needs walks that stop closer to the wall than this rule's; "
            "leave rule out, or give ShellRule()"
        )
    if isinstance(what, Gradient | Average | HeatFlow) and equation.mover:
        raise ValueError(f"{type(what).__name__} cannot be had in a moving shape; ask for points")
    if isinstance(what, Gradient) and equation.varying_velocity:
        raise ValueError("Gradient cannot be had with a velocity that varies; ask for points")
    if isinstance(what, Average | HeatFlow):
        return _ask_by_name(equation, what, times, fineness)
    if isinstance(what, type) and what in (Gradient, Average, HeatFlow):
        raise TypeError(f"x must be points or a quantity; got the class {what.__name__} itself")
    x, width = (what.x, equation.dim) if isinstance(what, Gradient) else (what, 1)
    many = math.prod(points(x, "x", equation.dim).shape[:-1])
    check_memory(
        many * (len(times) * width * _BYTES_PER_RESULT + equation.dim * _BYTES_PER_COORDINATE),
        f"results at {many:,} points and {len(times):,} times",
        "use a coarser grid, or solve for a part of the points at a time",
    )
    given, inside, flat, depth = check_points(equation.geometry, x, outside)
    if equation.zones:
        equation.zones.check_sides(flat)
    functional: Functional = Points(flat, depth)
    if isinstance(what, Gradient):
        functional = Gradients(equation, flat, depth, times)
    return Asked(functional, _search(equation, flat, times), given.copy(), given.shape[:-1], inside)


def _search(equation: Equation, probes: Array, times: Array) -> Search:
    return Search(equation.wall, probes, times, hard=equation.bounces)


def _ask_by_name(
    equation: Equation, what: Average | HeatFlow, times: Array, fineness: Fineness
) -> Asked:
    nowhere = np.empty((0, equation.dim))
    search = _search(equation, nowhere, times)
    functional = integral_functional(equation, what, search, times, fineness)
    outputs, is_list = len(functional.points), isinstance(what.name, list | tuple)
    return Asked(functional, search, nowhere, (outputs,) if is_list else (), np.arange(outputs))


def integral_functional(
    equation: Equation, what: Average | HeatFlow, search: Search, times: Array, fineness: Fineness
) -> Functional:
    """Return the functional of an average or a flow."""
    names = list(what.name) if isinstance(what.name, list | tuple) else [what.name]
    is_flow = isinstance(what, HeatFlow)
    integrals = [
        _integral(equation, cast(str, name), search, times, fineness, is_flow=is_flow)
        for name in names
    ]
    return Integrals(
        integrals, equation.dim, float(times[-1]) if len(times) else 0.0, is_flow=is_flow
    )


def _integral(
    equation: Equation,
    name: str | None,
    search: Search,
    times: Array,
    fineness: Fineness,
    *,
    is_flow: bool,
) -> Integral:
    geometry, boundary = equation.geometry, equation.boundary
    if name is None:
        return _body_average(geometry, "the body", fineness)
    regions = equation.zones.names if equation.zones else ()
    if equation.zones and name in regions:
        if is_flow:
            raise ValueError(f"HeatFlow takes a face, but {name!r} is a region; Average takes both")
        piece = equation.zones.piece(regions.index(name) + 1)
        return _body_average(piece, repr(name), fineness)
    if name in geometry.faces:
        faces = np.array(geometry.faces) == name
    elif name in boundary.keys:
        faces = boundary.of_face == boundary.keys.index(name)
    else:
        known = dict.fromkeys([*geometry.faces, *boundary.keys, *(() if is_flow else regions)])
        raise ValueError(f"name must be one of {listing(known)}; got {name!r}")
    if geometry.is_endless(faces):
        raise _endless(repr(name))
    marks = search.marks(faces)
    found = _found(fineness.face_points(search.wall, faces, marks), repr(name))
    condition = boundary.conditions[boundary.of_face[faces.argmax()]]
    if not is_flow and condition.temperature:
        average = FixedAverage(geometry, found, condition)
        average.hidden = average.spot_allowance(search, condition.temperature, faces)
        return average
    if not is_flow:
        return Integral(geometry, found, condition)
    if condition.temperature is None:
        return _free_flow(equation, faces, condition, search, fineness)
    if len(times):
        refuse_infinite(equation, name, faces, times)
    is_alone = np.array_equal(faces, boundary.fixed) and geometry.span.is_bounded
    is_plain = np.isinf(times).all() and not (equation.has_velocity or equation.decay)
    if is_alone and is_plain and not _has_hidden_heat(equation):
        others = [
            _free_flow(equation, mask, other, search, fineness)
            for other, mask in boundary.with_faces()
            if (other.flux or other.h or other.law) and len(search.find(mask))
        ]
        return BalancedFlow(others, equation, fineness.body_points(geometry))
    if is_plain and (shell := free_shell(equation, faces)):
        return EnclosedFlow(equation, found, condition, shell, fineness)
    size = equation.wall.area(faces, marks)
    return FixedFlow(equation, found, condition, size, times)


def _body_average(shape: Geometry, what: str, fineness: Fineness) -> Integral:
    if not shape.span.is_bounded:
        raise _endless(what)
    return Integral(shape, _found(fineness.body_points(shape), what), None)


def _endless(what: str) -> ValueError:
    return ValueError(
        f"{what} has no end, and so no average and no total flow; ask for a bounded face, tag or "
        "region"
    )


def _has_hidden_heat(equation: Equation) -> bool:
    """Tell whether heat may come from a spot that lies between the points of a sum."""
    data = [equation.source, *equation.boundary.data("flux")]
    return any(each and each.placed for each in data)


def _free_flow(
    equation: Equation, faces: Array, condition: WallData, search: Search, fineness: Fineness
) -> FreeFlow:
    marks = search.marks(faces)
    found = fineness.face_points(search.wall, faces, marks)
    size = search.wall.area(faces, marks)
    flow = FreeFlow(search.geometry, found, condition, size)
    if condition.law:
        flow = NonlinearFlow(equation, found, condition, size, fineness.seed)
    flow.allow_for_spots(search, faces)
    return flow


def _found(sample: Quadrature, what: str) -> Quadrature:
    if not sample.by_replica().all():
        raise ValueError(
            f"{what} was not found: it is cut away, buried, tagged over, or too small to be "
            "sampled in this many dimensions. domain.plot() shows the faces"
        )
    return sample
