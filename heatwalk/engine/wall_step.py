"""Choose the radius of the steps that bounce, and the faces that they must keep off."""

import math

import numpy as np

from heatwalk.engine.scene import DriftStep, Fences, WallStep
from heatwalk.geometry.wall.fence import Fence
from heatwalk.geometry.wall.survey import Survey
from heatwalk.physics.equation import Equation
from heatwalk.physics.extremes import Search
from heatwalk.physics.material import Medium
from heatwalk.physics.walls import non_negative
from heatwalk.physics.zones import Zones
from heatwalk.support.arrays import TINY, Array

# All numbers here govern bias. They give the first step that is tried, whose bias is then measured.

# The step is this share of the problem's lengths at n walks: 2·n^(-1/4), but at most 0.3.
_SHARE_AT_ONE, _MOST_SHARE = 2.0, 0.3
# A step is at most this share of √(κ·age). At 0.5, spots and pulses err by about 0.3%.
_AGE_SHARE_OVER_SHARE, _MOST_AGE_SHARE = 3.0, 0.5
# The first step is the age share of this share of the size, or of √(κt) if that is less.
_FLOOR = 1e-5
_OF_RADIUS, _OF_FIN_LENGTH, _OF_SIZE = 0.6, 0.6, 0.7
_OF_NARROWS = 5.0  # A step as long as a neck is wide errs by about 0.3% of the drop across it.
_OF_THICKNESS = 12.0  # Speed only: longer steps just bounce more often.
_OF_SKIN = 0.3  # of k/h, where a source may be thinner than the step; that errs at first order
_PER_OCTAVE, _OFF_ROUND = 8, 0.37  # The second keeps round numbers away from the jumps.
_OF_LAYER = 1.5  # of the thickness of a zone: how far the steps of another reach into it
_OUTER = 0.3  # of the distance from an unbounded shape's frame, beyond which its walls are flat
_DRIFT_TOLERANCE = 1.25  # times the share. At 0.25, mean exit times err by up to about 0.15%.
_STRONG = 3.0  # Places that need steps this much shorter than the others have them to themselves.


class WallSteps:
    """The lengths that limit the wall step of one request.

    Bouncing is exact at a flat wall with a constant flux. All else errs by (step/length)², so
    the step shrinks like n^(-1/4) to stay under an error bar that shrinks like n^(-1/2).

    Steps that `adapt` to a surrogate's grid need only heed the shape, as that grid heeds the rest.

    Attributes
    ----------
    fences : Fences
    """

    def __init__(
        self, equation: Equation, search: Search, times: Array, given: float | None, *, adapt: bool
    ) -> None:
        self.equation, self.search, self.given, self.adapt = equation, search, given, adapt
        fixed = self._fence(equation.boundary.fixed)
        h = self._largest_h(None)
        if np.isinf(times[-1]):
            takes_heat = fixed is not None or bool(self._largest_h(np.inf).any())
            takes_heat |= equation.boundary.has_laws
            _check_way_out(equation, takes_heat or bool(equation.mover) or equation.far is not None)

        h = 0 * h if adapt and not equation.source_varies else h
        if equation.zones:
            lengths = self._zone_lengths(equation.zones, h)
            self.length = self.strong_length = float(lengths[0].max())
            shares = np.ones(lengths.shape) if given else lengths / self.length
            self.fences = Fences(fixed, zone_shares=shares)
        else:
            self.fences = self._fences_in_one_medium(fixed, h)

        if equation.geometry.is_endless(cooled := equation.boundary.is_cooled):
            # Far out, the steps grow by all other walls.
            cooled = cooled | (self.fences.strong.faces if self.fences.strong else False)
            films = (self._by_film(medium, h[cooled]).min() for medium in equation.media_in_use)
            self.strong_length = min(self.strong_length, *films)
            self.fences = self.fences._replace(strong=self._fence(cooled))

        geometry, soonest = equation.geometry, times[times > 0].min(initial=np.inf)
        depth = math.sqrt(equation.least_diffusivity * soonest)
        data = [each for _, each in equation.sources] + equation.boundary.data(
            "flux", "h", "ambient"
        )
        is_fine = any(each.placed for each in data)
        if not adapt:
            is_fine |= geometry.tagged or bool(equation.zones) or any(each.timed for each in data)
        if adapt and not is_fine:
            self.floor = math.inf
        elif is_fine:
            self.floor = _FLOOR * min(geometry.diagonal, depth)
        else:  # Numbers on whole faces hide nothing that is finer than the shape.
            self.floor = min(geometry.detail, depth) / 2

    def _by_film(self, medium: Medium, h: Array) -> Array:
        """Return the lengths that heat transfer coefficients allow."""
        with np.errstate(divide="ignore"):
            length = _rounded(medium.conductivity * medium.narrowest / h)
        return length * _OF_SKIN if self.equation.source_varies else length

    def _fences_in_one_medium(self, fixed: Fence | None, h: Array) -> Fences:
        """Set the lengths of the steps, and return the places that they keep off."""
        equation, found = self.equation, self.equation.wall.survey()
        by_face = self._by_film(equation.medium, h)
        if not self.given:
            by_face = np.minimum(
                by_face, self._shape_length(found, equation.medium, h[found.wall.face])
            )
        free = ~equation.boundary.fixed
        strong = free & (_STRONG * by_face < by_face[free].max()) & (not self.given)
        self.length, self.strong_length = by_face[free & ~strong].min(), by_face[free].min()
        if self.given or found.narrows is None:
            return Fences(fixed, self._fence(strong))
        self.length, shortest = _even_out(found, self.length)
        self.strong_length = min(self.strong_length, self.length)
        return Fences(
            fixed, self._fence(strong), found.narrows if _STRONG * shortest < self.length else None
        )

    def _zone_lengths(self, zones: Zones, h: Array) -> Array:
        """Return the lengths that limit the steps within each zone, and into it: (2, zones)."""
        lengths = np.full((2, len(zones.media)), np.inf)
        for zone in zones.present:
            piece, medium = zones.piece(zone), zones.media[zone]
            found = self.equation.wall.survey(zone)
            films = np.append(h, 0)[found.wall.face]  # The face of an interface is −1.
            length = min(
                self._shape_length(found, medium, films), self._by_film(medium, films).min()
            )
            length = min(length, _OF_SIZE * piece.diagonal)
            length, _ = _even_out(found, length)
            lengths[:, zone] = length, min(length, _OF_LAYER * found.thickness)
        return np.asarray(np.minimum(lengths, lengths[0, zones.present].max()))

    def _fence(self, faces: Array) -> Fence | None:
        """Return the fence of the faces under a mask; None if they are nowhere."""
        return self.equation.wall.fence(faces, self.search.marks(faces))

    def _largest_h(self, last: float | None) -> Array:
        """Return the largest heat transfer coefficient on each face; zero where there is none."""
        equation = self.equation
        h = np.zeros(len(equation.boundary.fixed))
        for condition, faces in equation.boundary.with_faces():
            if condition.h and (extent := self.search.extent(condition.h, faces, last)):
                if extent.low < 0 and extent.low_at is not None:
                    non_negative(np.array([extent.low]), extent.low_at[None], condition.h.name)
                h[faces] = extent.high
        return h

    def _shape_length(self, found: Survey, medium: Medium, h: Array) -> float:
        """Return the length that a shape allows, given h at samples of its wall."""
        equation, geometry = self.equation, self.equation.geometry
        _, thickness, radius, _ = found
        # A thin part is cooled by the mean of h over a much longer way than k/h says.
        fin = math.sqrt(medium.conductivity * thickness / (2 * float(h.mean()) + TINY))
        # The frame of an endless fin is only as long as that is thick.
        is_channel = not geometry.span.is_bounded and thickness < math.inf
        return min(
            _OF_SIZE * max(geometry.diagonal, _OF_THICKNESS * thickness if is_channel else 0),
            math.inf if self.adapt else _OF_THICKNESS * thickness,
            _OF_RADIUS * radius,
            _OF_FIN_LENGTH * min(float(_rounded(fin)), equation.transport_length),
        )

    def for_walks(self, n: float) -> WallStep:
        """Return the wall step for estimates that will have n walks."""
        share = step_share(n)
        age_share = min(_MOST_AGE_SHARE, _AGE_SHARE_OVER_SHARE * share)
        return WallStep(
            largest=self.given or share * self.length,
            first=max(age_share * self.floor, 4 * self.equation.geometry.clearance),
            growth=age_share**2 * self.equation.diffusivity,
            strong=self.given or share * self.strong_length,
            narrow=share * _OF_NARROWS,
            outer=0 if self.equation.geometry.span.is_bounded else _OUTER,
        )


def _even_out(found: Survey, length: float) -> tuple[float, float]:
    """Return the mean of the lengths that a shape's narrows allow, and the shortest.

    Only equal steps conserve heat exactly at an inward edge, and a weakly cooled part magnifies any
    loss. So all steps get the mean, which costs as many of them.
    """
    if found.narrows is None:
        return length, length
    local = np.minimum(_OF_NARROWS * found.narrows.at(found.wall.point), length)
    return float(np.mean(local**-2.0) ** -0.5), float(local.min())


def drift_step(equation: Equation, given: float | None, n: float) -> DriftStep | None:
    """Return the limits on steps for n walks, if the drift has no exact ones."""
    if equation.varying_velocity is None or equation.varying_velocity.as_linear():
        return None
    return DriftStep(_DRIFT_TOLERANCE * step_share(n), given or math.inf)


def step_share(n: float) -> float:
    """Return the share of a length that a step of second order may span, for n walks."""
    return float(min(_MOST_SHARE, _SHARE_AT_ONE * n**-0.25))


def _rounded(length: Array | float) -> Array:
    """Round lengths that follow the data, so that a seed keeps its paths when h or k is nudged."""
    with np.errstate(divide="ignore"):
        return np.asarray(2 ** (np.floor(_PER_OCTAVE * np.log2(length) + _OFF_ROUND) / _PER_OCTAVE))


def _check_way_out(equation: Equation, cooled: bool) -> None:
    if cooled or equation.decay:
        return
    if equation.runs_forward:
        raise ValueError(
            "t=np.inf needs a wall that absorbs, or no walk would end; but walls leaves none, or "
            "only faces that are cut away, buried or tiny. Give a finite t, or other walls"
        )
    if equation.boundary.stops:
        names = np.array(equation.geometry.faces)[equation.boundary.fixed].tolist()
        raise ValueError(
            f"t=np.inf needs a way out for heat, but the fixed faces {names} were not found on "
            "the wall: they are cut away, buried or tiny. domain.plot() shows the faces"
        )
    may_escape = not equation.geometry.span.is_bounded and equation.dim > 2
    raise ValueError(
        "t=np.inf asks for a steady state, but there is none: heat needs a way out. Give "
        "a fixed wall temperature, Convection with h > 0, or decay; or ask for a finite t"
        + ("; or give far" if may_escape else "")
    )
