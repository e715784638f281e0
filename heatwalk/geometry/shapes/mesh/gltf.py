"""Read the default scene of a glTF 2.0 file, as it stands before any animation."""

from collections.abc import Iterator
from itertools import count
from pathlib import Path

import numpy as np

from heatwalk.geometry.shapes.mesh.accessors import Document, Entry
from heatwalk.geometry.shapes.mesh.scenes import (
    MOST_PLACES,
    Contents,
    Link,
    Part,
    check_corners,
    check_size,
    merged,
    placed,
    unfold,
)
from heatwalk.support.arrays import Array
from heatwalk.support.messages import listing

_INSTANCING, _VISIBILITY = "EXT_mesh_gpu_instancing", "KHR_node_visibility"
_DRACO = "KHR_draco_mesh_compression"
_APPLIED = {_INSTANCING, _VISIBILITY, "KHR_mesh_quantization"}
# Extensions are named VENDOR_topic_detail, and these topics leave the shape alone.
_LOOKS = {"materials", "texture", "lights", "techniques", "xmp", "animation"}
_POINTS_AND_LINES, _TRIANGLES, _STRIP, _FAN = range(4), 4, 5, 6
_STEPS = {"translation": "VEC3", "rotation": "VEC4", "scale": "VEC3"}  # of a transform


def read_gltf(path: Path, *, label_by_mesh: bool = False) -> Contents:
    """Return a part for each node with a mesh, and for each instance. glTF is always in metres.

    A part's label is the name of its node, or else of its mesh; `label_by_mesh` swaps the two.
    """
    document = Document(path)
    for name in document.root.get("extensionsRequired", []):
        if name not in _APPLIED and _LOOKS.isdisjoint(name.split("_")[1:2]):
            raise _unread(name)
    return Contents(placed(_uses(document, label_by_mesh)), 1.0)


def _unread(extension: str) -> ValueError:
    return ValueError(
        f"it requires the extension {extension!r}, which is not read; "
        "export it without compression or extensions"
    )


def _extension(entry: Entry, name: str) -> Entry:
    return dict(entry.get("extensions", {}).get(name, {}))


def _roots(document: Document) -> list[int]:
    """Return the nodes that are no one's children."""
    nodes = document.root.get("nodes", [])
    children = {child for node in nodes for child in node.get("children", [])}
    return [index for index in range(len(nodes)) if index not in children]


def _nodes(document: Document, roots: list[int], *, hidden_too: bool = False) -> list[Link[int]]:
    """Return some nodes and all below them, placed in the world."""

    def links(indices: list[int]) -> Iterator[Link[int]]:
        for index in indices:
            node = document.entry("nodes", index)
            if hidden_too or _extension(node, _VISIBILITY).get("visible", True):
                mesh = document.entry("meshes", node["mesh"]) if "mesh" in node else {}
                yield Link(index, str(node.get("name") or mesh.get("name") or ""), _matrix(node))

    return unfold(links(roots), lambda i: links(document.entry("nodes", i).get("children", [])))


def _uses(document: Document, label_by_mesh: bool) -> Iterator[tuple[Part, Array]]:
    if document.root.get("scenes"):
        roots = document.entry("scenes", document.root.get("scene", 0)).get("nodes", [])
    else:
        roots = _roots(document)
    for index, name, matrix in _nodes(document, roots):
        node = document.entry("nodes", index)
        if "mesh" not in node:
            continue
        if pieces := list(_primitives(document, node, name or f"node {index}")):
            own, shared = node.get("name"), document.entry("meshes", node["mesh"]).get("name")
            label = (shared or own) if label_by_mesh else (own or shared)
            part = merged(pieces)._replace(label=str(label or ""))
            # Joints alone place a skinned mesh.
            world = np.eye(4) if "skin" in node else matrix
            for instance in _instances(document, node):
                yield part, world @ instance


def _matrix(node: Entry) -> Array:
    if "matrix" in node:
        return np.array(node["matrix"], float).reshape(4, 4).T
    matrix = np.eye(4)
    if "rotation" in node:
        from scipy.spatial.transform import Rotation

        matrix[:3, :3] = Rotation.from_quat(node["rotation"]).as_matrix()
    matrix[:3, :3] *= np.reshape(node.get("scale", (1, 1, 1)), 3)
    matrix[:3, 3] = np.reshape(node.get("translation", (0, 0, 0)), 3)
    return matrix


def _instances(document: Document, node: Entry) -> list[Array]:
    attributes = _extension(node, _INSTANCING).get("attributes", {})
    steps = {
        step: document.array(attributes[step.upper()], shape)
        for step, shape in _STEPS.items()
        if step.upper() in attributes
    }
    if not steps:
        return [np.eye(4)]
    if len(counts := {len(rows) for rows in steps.values()}) > 1:
        raise ValueError(f"it is damaged: its instances' {listing(steps)} differ in number")
    check_size(number := counts.pop(), MOST_PLACES, "objects")
    return [_matrix({step: rows[i] for step, rows in steps.items()}) for i in range(number)]


def _primitives(document: Document, node: Entry, name: str) -> Iterator[Part]:
    """Yield the pieces of a node's mesh that are made of triangles."""
    mesh = document.entry("meshes", node["mesh"])
    weights = node.get("weights") or mesh.get("weights", [])
    for primitive in mesh["primitives"]:
        attributes, mode = primitive["attributes"], primitive.get("mode", _TRIANGLES)
        if mode in _POINTS_AND_LINES or "POSITION" not in attributes:
            continue
        has_plain_copy = "bufferView" in document.entry("accessors", attributes["POSITION"])
        if _extension(primitive, _DRACO) and not has_plain_copy:
            raise _unread(_DRACO)
        vertices = document.array(attributes["POSITION"], "VEC3").astype(np.float64)
        for weight, target in zip(weights, primitive.get("targets", []), strict=False):
            if weight and "POSITION" in target:
                vertices += weight * document.array(target["POSITION"], "VEC3")
        if "indices" in primitive:
            corners = document.array(primitive["indices"], "SCALAR")[:, 0].astype(np.int64)
        else:
            corners = np.arange(len(vertices))
        check_corners(name, corners, len(vertices))
        part = Part(name, vertices, _triangles(corners, mode))
        yield _posed(document, part, attributes, node["skin"]) if "skin" in node else part


def _triangles(corners: Array, mode: int) -> Array:
    if mode == _TRIANGLES:
        if len(corners) % 3:
            raise ValueError(f"it is damaged: {len(corners)} corners make no whole triangles")
        return corners.reshape(-1, 3)
    i = np.arange(len(corners) - 2)
    if mode == _STRIP:  # Every other triangle is turned, so that all face one way.
        return np.asarray(corners[np.c_[i, i + 1 + i % 2, i + 2 - i % 2]])
    if mode == _FAN:
        return np.asarray(corners[np.c_[i + 1, i + 2, 0 * i]])
    raise ValueError(f"a primitive's mode must be from 0 to {_FAN}, got {mode!r}")


def _posed(document: Document, part: Part, attributes: Entry, index: int) -> Part:
    """Return a piece with each vertex at the weighted mean of where its joints take it."""
    skin = document.entry("skins", index)
    world = {link.key: link.matrix for link in _nodes(document, _roots(document), hidden_too=True)}
    joints = np.array([world[joint] for joint in skin["joints"]])
    if "inverseBindMatrices" in skin:
        columns = document.array(skin["inverseBindMatrices"], "MAT4")[: len(joints)]
        joints = joints @ columns.reshape(-1, 4, 4).swapaxes(1, 2)
    blend = np.zeros((len(part.vertices), 4, 4))
    for n in count():
        if f"JOINTS_{n}" not in attributes:
            break
        which = document.array(attributes[f"JOINTS_{n}"], "VEC4")
        shares = document.array(attributes[f"WEIGHTS_{n}"], "VEC4")
        blend += np.einsum("vj,vjab->vab", shares, joints[which])
    total = blend[:, 3, 3]  # Rounded weights do not quite add up to one.
    if not (total > 0).all():
        raise ValueError(f"{part.name!r} has a skin, but vertices that no joint holds")
    moved = np.einsum("vab,vb->va", blend[:, :3, :3], part.vertices) + blend[:, :3, 3]
    return part.moved(blend.mean(axis=0))._replace(vertices=moved / total[:, None])
