"""Faces that steps keep off, with the distance to them."""

from functools import cached_property

from heatwalk._checks import Array, without_caches
from heatwalk.domains.base import Distance, Domain
from heatwalk.domains.cover import Cover

# A cover with balls this much smaller than a length has resolved a patch of that size.
_GRAINS_PER_DETAIL = 500


class Fence:
    """The faces of a domain under a mask. Only a `cover` knows where tagged faces are."""

    def __init__(self, domain: Domain, faces: Array, cover: Cover | None) -> None:
        self.domain, self.faces, self.cover = domain, faces, cover

    __getstate__ = without_caches

    @cached_property
    def distance(self) -> Distance:
        """A bound on the unsigned distance from (n, d) points to the faces."""
        distance = self.cover.distance if self.cover else self.domain._face_distance(self.faces)
        assert distance
        return distance

    @property
    def detail(self) -> float:
        """A cautious size for the smallest piece of the faces."""
        if self.cover is None:
            return self.domain._detail
        return min(self.domain._detail, _GRAINS_PER_DETAIL * float(self.cover.radii.min()))
