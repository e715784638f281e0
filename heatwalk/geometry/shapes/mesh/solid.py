"""The `Mesh` domain."""

import os
from functools import partial

from numpy.typing import ArrayLike

from heatwalk.geometry.shapes.domain import Shape
from heatwalk.geometry.shapes.mesh.bodies import as_one, checked, loading, open_file
from heatwalk.geometry.shapes.mesh.scenes import Contents, Part
from heatwalk.geometry.shapes.mesh.unite import as_one_part, unite
from heatwalk.support.checks import number
from heatwalk.support.waiting import waiting


class Mesh(Shape):
    """The solid within a closed triangle mesh, with the one face "wall". It needs the extra `mesh`.

    Vertices are welded, doubled and zero-area triangles dropped, and normals turned outward. A
    surface within another is a cavity; bodies that touch or overlap are joined. Small holes are
    closed, with a warning if that may matter.

    Parameters
    ----------
    vertices : array_like, shape (v, 3)
    triangles : array_like of int, shape (m, 3)
        Indices into `vertices`, in either winding.
    """

    @waiting("mending the mesh")
    def __init__(self, vertices: ArrayLike, triangles: ArrayLike) -> None:
        contents = Contents([Part("", *checked(vertices, triangles))])
        super().__init__(as_one(contents, partial(unite, scale=1.0)))

    @classmethod
    @waiting("loading the mesh")
    def load(cls, path: str | os.PathLike[str], scale: float = 1.0) -> "Mesh":
        """Read an STL, OBJ, PLY, OFF, 3MF or glTF file; or STEP, with the extra `cad`.

        STEP, 3MF and glTF state their unit, and come in metres. The others come as they stand.
        The objects of these three are united: one that lies within another is no cavity.
        A body of a STEP file that cannot be closed is left out, with a warning.

        Parameters
        ----------
        path : str or path
        scale : float
            Multiplies the coordinates: 0.001 turns millimetres into metres. It draws a warning
            if the file states its unit.
        """
        scale = number(scale, "scale", sign="positive")
        with loading(path):
            contents, factor = open_file(path, scale)
            if cls.__init__ is not Mesh.__init__:
                whole = as_one(contents, partial(as_one_part, scale=factor))
                return cls(whole.vertices, whole.triangles)
            geometry = as_one(contents, partial(unite, scale=factor))
        geometry.is_unscaled_file = contents.metres is None and scale == 1
        mesh = cls.__new__(cls)
        Shape.__init__(mesh, geometry)
        return mesh
