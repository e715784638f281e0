"""Read STL, OBJ, PLY and OFF files: mend their quirks, check their counts, then ask trimesh."""

import codecs
import io
import re
from collections.abc import Callable
from pathlib import Path

import numpy as np

from heatwalk.shapes.mesh.extra import need
from heatwalk.support.arrays import Array

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)

# A binary STL has a title, a count of four bytes, and then a record for each triangle.
_TITLE, _HEADER, _RECORD = 80, 84, 50
_BEGINNING = 4096  # bytes that tell text from binary
_ASCII = 128


def _text(data: bytes) -> bytes:
    """Return plain ASCII lines. Only names are ever anything else, and they are not needed."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if (
        encoding is None
        and len(data) > 8
        and (data[0:8:2] == bytes(4)) != (data[1:8:2] == bytes(4))
    ):
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    if encoding:
        data = data.decode(encoding, "replace").encode()
    data = data.removeprefix(codecs.BOM_UTF8).replace(b"\xc2\xa0", b" ")
    data = data.replace(b"\r\n", b"\n").rstrip(b"\x00\x1a")
    table = bytes(range(_ASCII)).replace(b"\r", b"\n").replace(b"\t", b" ") + b"?" * _ASCII
    return data.translate(table).strip() + b"\n"


def _expect(claimed: int, held: int, what: str) -> None:
    if held < claimed:
        raise ValueError(f"it is cut off: it claims {claimed:,} {what} but holds {held:,}")


def _stl(data: bytes) -> bytes:
    claimed, held = (
        int.from_bytes(data[_TITLE:_HEADER], "little"),
        max(len(data) - _HEADER, 0) // _RECORD,
    )
    # The word "solid" proves nothing: binary files begin with it too.
    if claimed != held or not held:
        if re.search(rb"(?i)facet\s+normal|endsolid", _text(data[:_BEGINNING])):
            return _text_stl(_text(data).lower())
        if len(data) < _HEADER:
            raise ValueError(f"it is cut off, or no STL: it has only {len(data)} bytes")
        _expect(claimed, held, "triangles")
    # Some writers leave the count at zero.
    triangles = claimed or held
    return (
        bytes(_TITLE)
        + triangles.to_bytes(4, "little")
        + data[_HEADER : _HEADER + _RECORD * triangles]
    )


def _text_stl(text: bytes) -> bytes:
    if not re.search(rb"end ?solid", text[max(text.rfind(b"endfacet"), 0) :]):
        raise ValueError("it is cut off: it does not end with 'endsolid'")
    # Names may hold any word, and normals any rubbish, so only the vertices are passed on.
    text = re.sub(rb"(?m)^ *(end)?solid\b(?!.*facet +normal).*$", b"", text)
    corners = re.findall(rb"vertex +(\S+ +\S+ +\S+)", text)
    if len(corners) != 3 * text.count(b"endfacet"):
        raise ValueError(f"its {text.count(b'endfacet')} facets hold {len(corners)} vertices")
    return b"solid\nvertex " + b"\nvertex ".join(corners) + b"\nendsolid\n"


def _obj(data: bytes) -> bytes:
    # Without textures and materials trimesh keeps the mesh whole and opens no other file.
    text = re.sub(rb"#.*|/\S*", b"", _text(data)).replace(b"\\\n", b" ")
    lines, vertices = [], 0
    for kind, rest in re.findall(rb"(?m)^ *([vf]) +(.*\S)", text):
        words = rest.split()
        vertices += kind == b"v"
        if len(words) < 3 or (kind == b"f" and b"0" in words):
            raise ValueError(f"it is cut off or damaged at '{kind.decode()} {rest.decode()}'")
        if kind == b"f" and b"-" in rest:  # These count back from the latest vertex.
            words = [b"%d" % (int(w) + (vertices + 1) * w.startswith(b"-")) for w in words]
        lines.append(b" ".join([kind, *(words[:3] if kind == b"v" else words)]))
    return b"\n".join(lines) + b"\n"


def _rows(text: bytes) -> list[bytes]:
    return [line for line in map(bytes.strip, text.split(b"\n")) if line]


def _off(data: bytes) -> bytes:
    header = re.match(
        rb"(?i)\s*\w*?OFF\s*(\d+)\s+(\d+).*", text := re.sub(rb"#.*", b"", _text(data))
    )
    if not header:
        raise ValueError("it does not begin with 'OFF' and the counts of vertices and faces")
    rows, vertices, faces = _rows(text[header.end() :]), int(header[1]), int(header[2])
    _expect(vertices + faces, len(rows), "vertices and faces")
    # As OBJ, faces of any size and colours after them are read alike.
    lines = [b"v " + row for row in rows[:vertices]]
    for row in rows[vertices : vertices + faces]:
        size, *words = row.split()
        _expect(int(size), len(words), "corners in a face")
        lines.append(b"f " + b" ".join(b"%d" % (int(word) + 1) for word in words[: int(size)]))
    return _obj(b"\n".join(lines))


def _ply(data: bytes) -> bytes:
    binary = re.search(rb"format\s+binary", data[:_BEGINNING])
    data = data if binary else _text(data)
    end = re.search(rb"end_header *\r?\n", data)
    if not end:
        raise ValueError("it is cut off, or no PLY: it has no 'end_header'")
    lines = [
        row
        for row in _rows(_text(data[: end.end()]))
        if not row.startswith((b"comment", b"obj_info"))
    ]
    header, body = b"\n".join(lines) + b"\n", data[end.end() :]
    claimed = sum(map(int, re.findall(rb"(?m)^element +\S+ +(\d+)", header)))
    if binary:
        # Every vertex or triangle takes four bytes at the very least.
        _expect(claimed, len(body) // 4, "vertices and faces")
        return header + body
    _expect(claimed, len(rows := _rows(body)), "vertices and faces")
    return header + b"\n".join(rows) + b"\n"


_FORMATS: dict[str, tuple[Callable[[bytes], bytes], str]] = {
    ".stl": (_stl, "stl"),
    ".obj": (_obj, "obj"),
    ".ply": (_ply, "ply"),
    ".off": (_off, "obj"),
}


def read(path: Path) -> tuple[Array, Array]:
    """Return the vertices and triangles in a file, as they stand."""
    trimesh = need("trimesh")
    if path.suffix.lower() not in _FORMATS:
        raise ValueError(f"its suffix must be one of {', '.join(_FORMATS)}, got {path.suffix!r}")
    data = path.read_bytes()
    if not data.strip():
        raise ValueError("the file is empty")
    mend, kind = _FORMATS[path.suffix.lower()]
    stream = io.BytesIO(mend(data))
    try:
        mesh = trimesh.load(stream, kind, force="mesh", process=False, skip_materials=True)
        return np.asarray(mesh.vertices, np.float64), np.asarray(mesh.faces)
    except Exception as error:  # trimesh fails on a damaged file in many ways.
        raise ValueError(f"it is cut off or damaged ({type(error).__name__}: {error})") from error
