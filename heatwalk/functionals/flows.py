"""The heat that flows in through a face."""

import copy
import math
from collections.abc import Sequence

import numpy as np

from heatwalk.data.data import Data
from heatwalk.engine.wall_step import step_share
from heatwalk.functionals.contract import Guess
from heatwalk.functionals.integrals import Integral, Sites
from heatwalk.functionals.smoothness import data_length
from heatwalk.geometry.contract import Closest, Geometry, resolution
from heatwalk.geometry.wall.quadrature import REPLICAS, Quadrature
from heatwalk.geometry.wall.sampled import Size
from heatwalk.geometry.wall.survey import bend_radius, tangents
from heatwalk.physics.equation import Equation
from heatwalk.physics.extremes import Search
from heatwalk.physics.walls import WallData
from heatwalk.stats.bias import FIRST_ORDER
from heatwalk.support.arrays import Array, dot, norm, pick
from heatwalk.support.messages import show

# These govern bias, which is then measured. Through a fixed face, the flow is k/δ times the drop
# over a depth δ, extrapolated to δ = 0 from a few depths. These are multiples of the first, with
# their weights. A smooth field errs by δ, and one with a sharp rim or an inward edge by √δ too.
_SMOOTH = ((1, 4 / 3), (4, -1 / 3))
_SHARP = ((1, 8 / 3), (4, -2.0), (16, 1 / 3))
_OF_LENGTH, _MOST_SHARE = 0.6, 1.2  # The last depth is 0.6 times the share times the length.
_OF_LAYER = 1.5  # The length is at most so many √(κt), or widths of a layer of drift or decay,
_OF_RADIUS, _SLIGHT = 0.4, 0.01  # and this share of the radius of a face that bends by this slope.
# It is at most so many widths of another face nearby; and the length over which the data is smooth,
# at all but this share of so many points. Along a line, any data may jump.
_OF_WIDTH, _ROUGHEST, _DATA_SAMPLES = 2.0, 0.1, 128
# Sharp rims are sought from so many points: these shares of the length aside, and this share of
# that or of the thickness under the face. There the wall must not lean towards the face, or lie
# much further away.
_RIM_SAMPLES, _ASIDE, _UNDER, _LEANS, _FALLS_AWAY = 4096, (0.2, 0.03, 0.004), 0.25, 0.1, 0.25

# These decide where the flow counts as infinite.
_PAIRS, _HALVINGS = 256, 60  # points of two faces that are moved together, and how often
_LINES = 48_000  # that find those points
_JUMP = 1e-3  # of the range of the fixed temperatures


class FreeFlow(Integral):
    """Through a face that is not fixed, the flow is flux + h·(ambient − u)."""

    condition: WallData

    def __init__(self, geometry: Geometry, found: Quadrature, condition: WallData, size: Size):
        super().__init__(geometry, found, condition)
        self.area, self.error = self.share * size.value, size.error

    def allow_for_spots(self, search: Search, faces: Array) -> None:
        """Set `hidden` by the rule of three, if the data holds far more than the points show."""
        _, flux, h, ambient = self.condition.linear
        strongest = search.extent(h, faces) if h else None
        for data, worth in ((flux, 1.0), (ambient, strongest.high if strongest else 0.0)):
            self.hidden += worth * float(self.area.sum()) * self.spot_allowance(search, data, faces)

    def sites(self, t: float, share: float) -> Sites:
        conductance = self.area * self.read(self.condition.h, t)
        return Sites(self.inner, -conductance, self.replica, conductance)

    def known(self, t: float) -> Array:
        _, flux, h, ambient = (self.read(data, t) for data in self.condition.linear)
        return REPLICAS * np.bincount(self.replica, self.area * (flux + h * ambient), REPLICAS)

    @property
    def is_exact(self) -> bool:
        return not (self.condition.h or self.condition.law)


class BalancedFlow(Integral):
    """In the steady state, the only fixed faces give what all other faces and the source take."""

    def __init__(self, others: Sequence[Integral], equation: Equation, body: Quadrature) -> None:
        super().__init__(equation.geometry, body, None)
        self.others, self.source = others, equation.source
        size = equation.wall.volume() if equation.source else Size(0, 0)
        self.volume = self.share * size.value
        self.hidden = sum(other.hidden for other in others)
        self.error = max([size.error, *(other.error for other in others)])

    def about(self, guess: Guess) -> Integral:
        other = copy.copy(self)
        other.others = [each.about(guess) for each in self.others]
        return other

    def sites(self, t: float, share: float) -> Sites:
        sites = Sites.join([self.no_sites(), *(other.sites(t, share) for other in self.others)])
        return sites._replace(weight=-sites.weight)

    def known(self, t: float) -> Array:
        q = self.source(np.full(len(self.volume), t), self.point) if self.source else 0
        made = REPLICAS * np.bincount(self.replica, self.volume * q, REPLICAS)
        return np.asarray(-made - sum(other.known(t) for other in self.others))

    @property
    def is_exact(self) -> bool:
        return all(other.is_exact for other in self.others)

    def unevenness(self) -> float:
        return max((other.unevenness() for other in self.others), default=0.0)


class FixedFlow(Integral):
    """Through a fixed face, the flow comes from the temperatures just under it."""

    order = FIRST_ORDER

    def __init__(
        self, equation: Equation, found: Quadrature, condition: WallData, size: Size, times: Array
    ) -> None:
        geometry = equation.geometry
        super().__init__(geometry, found, condition)
        self.error, self.fixed_faces = (
            size.error,
            np.isin(np.arange(len(geometry.faces)), found.face),
        )
        conductivity, conormal = equation.media.across(equation.zone_at(self.inner), self.normal.T)
        self.conductance, self.conormal = conductivity * self.share * size.value, conormal.T
        inward = -geometry.diagonal * self.conormal
        free = geometry.cross(self.inner, inward).share
        if equation.zones:
            partition = equation.zones.partition
            free = np.minimum(
                free, partition.cross(self.inner - partition.hop * self.normal, inward)[0]
            )
        some = np.random.default_rng(0).permutation(len(free))[:_RIM_SAMPLES]
        # A small face has a field of its own size.
        width = 2 * float(np.ptp(self.point, axis=0).max()) or math.inf
        longest, is_sharp = min(_data_length(equation, found.take(some), times), width), False
        if geometry.dim > 1:
            wall = Closest(pick(found.point, some), pick(found.normal, some), found.face[some])
            longest = min(longest, _OF_RADIUS * bend_radius(geometry, wall, _SLIGHT))
            thickness = free[some] * geometry.diagonal
            is_sharp = _has_sharp_rim(equation, wall, thickness, min(longest, geometry.diagonal))
        self.depths = _SHARP if is_sharp else _SMOOTH
        self.reach = np.clip(free * geometry.diagonal, geometry.tolerance, longest)
        self.length = float(np.median(self._first_depth(step_share(1))))

    def _first_depth(self, share: float) -> Array:
        return np.asarray(_OF_LENGTH * min(share, _MOST_SHARE) * self.reach / self.depths[-1][0])

    def sites(self, t: float, share: float) -> Sites:
        parts = []
        for multiple, factor in self.depths:
            depth = multiple * self._first_depth(share)
            weight = -factor * self.conductance / depth
            # From a depth δ, a walk gets away from the face with a chance in proportion to δ.
            chance = np.abs(weight) * np.sqrt(depth)
            x = self.point - depth[:, None] * self.conormal
            parts.append(Sites(x, weight, self.replica, chance, self.point))
        return Sites.join(parts)


def _data_length(equation: Equation, found: Quadrature, times: Array) -> float:
    """Return the depth that the data allows under a fixed face, given shuffled points on it."""
    soonest = times[times > 0].min(initial=np.inf)
    layer = min(math.sqrt(equation.least_diffusivity * soonest), equation.transport_length)
    x, lengths = (
        pick(found.point, np.arange(min(len(found.face), _DATA_SAMPLES))),
        [_OF_LAYER * layer],
    )

    def allowed_by(data: Data) -> float:
        return float(np.quantile(data_length(equation, data, x, times), _ROUGHEST, method="lower"))

    for condition, faces in equation.boundary.with_faces():
        if not condition.data or (fence := equation.wall.fence(faces)) is None:
            continue
        # A narrow face next to this one, such as a heater or a ramp, has a field of its own size.
        gap, width = float(fence.distance(found.point).min()), equation.wall.width(faces)
        is_own = faces[found.face].any()
        lengths.append(math.inf if is_own else _OF_WIDTH * max(gap, width))
        lengths += [max(gap, allowed_by(data)) for data in condition.data]
    return min(lengths + [allowed_by(data) for _, data in equation.sources])


def _has_sharp_rim(equation: Equation, wall: Closest, thickness: Array, length: float) -> bool:
    """Tell whether the flux may be infinite somewhere on a fixed face, given points on it.

    It is at an inward edge, and where the face meets one that is not fixed at over a right angle.
    It may be where an interface comes up to the face.
    """
    geometry = equation.geometry
    for aside in length * np.array(_ASIDE):
        depth = _UNDER * np.minimum(aside, thickness)
        under = np.asfortranarray(wall.point - depth[:, None] * wall.normal)
        x = under + aside * tangents(wall.normal)
        point, normal, face = geometry.nearest(x)
        leans = ~equation.boundary.fixed[face] & (dot(normal, wall.normal) > _LEANS)
        falls_away = norm(point - x) > depth + _FALLS_AWAY * aside
        other_zone = equation.zone_at(x) != equation.zone_at(under)
        if ((leans | falls_away | other_zone) & (geometry.bound(x) < 0)).any():
            return True
    return False


def refuse_infinite(equation: Equation, name: str, faces: Array, times: Array) -> None:
    """Refuse the flow through fixed faces whose temperature jumps at their rim, or at t = 0."""
    geometry, boundary = equation.geometry, equation.boundary
    others = boundary.fixed & ~faces
    if times[0] > 0 and not others.any():
        return
    own = equation.wall.on_faces(faces, _LINES)
    if len(own.weight) == 0:
        return
    if times[0] == 0:
        wall = boundary.temperature(np.zeros(len(own.face)), own.point, own.face)
        initial = equation.initial_at(own.point)
        if not np.allclose(wall, initial, atol=_JUMP * np.ptp([wall, initial]), rtol=1e-12):
            raise ValueError(
                f"the heat flow through {name!r} is infinite at t = 0, as its temperature is not "
                "the initial one; ask for later times"
            )
    if not others.any():
        return
    theirs = equation.wall.on_faces(others, _LINES)
    ours, beside = _meeting_points(geometry, own, theirs, faces, others)
    everywhere = Quadrature.join([own, theirs])
    for t in times[:: len(times) // REPLICAS + 1].tolist() + times[-1:].tolist():
        here, there, all_over = (
            boundary.temperature(np.full(len(each.face), t), each.point, each.face)
            for each in (ours, beside, everywhere)
        )
        jumps = np.abs(here - there) > _JUMP * np.ptp(all_over) + resolution(np.abs(all_over).max())
        if jumps.any():
            i = jumps.argmax()
            raise ValueError(
                f"the heat flow through {name!r} is infinite, as its temperature of {here[i]:.6g} "
                f"meets {there[i]:.6g} on {geometry.faces[beside.face[i]]!r} at "
                f"{show(ours.point[i])}. Make the two agree there, or part them by an insulated "
                "strip, or give one of them Convection with a large h"
            )


def _meeting_points(
    geometry: Geometry, own: Quadrature, theirs: Quadrature, faces: Array, others: Array
) -> tuple[Quadrature, Quadrature]:
    """Return pairs of points, one on each of two sets of faces, at places where these meet."""
    from scipy.spatial import KDTree

    if len(theirs.weight) == 0:
        return theirs, theirs
    tried = own.take(np.linspace(0, len(own.weight) - 1, _PAIRS).astype(np.intp))
    ours, beside = tried, theirs.take(KDTree(theirs.point).query(tried.point)[1])
    for _ in range(_HALVINGS):
        # The wall point nearest to the middle takes the place of the one on its own face.
        point, _, face = geometry.nearest(np.asfortranarray((ours.point + beside.point) / 2))
        # Steep data that is continuous agrees only where the two points all but coincide.
        apart = norm(ours.point - beside.point) > geometry.roundoff
        for pair, mask in ((ours, faces), (beside, others)):
            moves = mask[face] & apart
            pair.point[moves], pair.face[moves] = point[moves], face[moves]
    met = np.flatnonzero(norm(ours.point - beside.point) <= geometry.tolerance)
    return ours.take(met), beside.take(met)
