"""What slicers note beside the model in a 3MF file. Not every mesh that they save is a body."""

from xml.etree.ElementTree import Element

from heatwalk.geometry.shapes.mesh.scenes import Part

# PrusaSlicer keeps an object's volumes in one mesh, and notes the triangles of each.
RANGES = "metadata/slic3r_pe_model.config"
# Bambu Studio and OrcaSlicer keep them as components.
COMPONENTS = "metadata/model_settings.config"

_BODIES = {"ModelPart", "normal_part"}
_SETTINGS = {  # These mark where to print differently.
    "ParameterModifier",
    "SupportBlocker",
    "SupportEnforcer",
    "modifier_part",
    "support_blocker",
    "support_enforcer",
}


def _metadata(element: Element) -> dict[str, str]:
    return {each.get("key", ""): each.get("value", "") for each in element.iterfind("metadata")}


def _is_body(kind: str, name: str) -> bool:
    if kind not in _BODIES | _SETTINGS:
        raise ValueError(
            f"a slicer marked {name!r} as {kind!r}, which is not applied; "
            "export the finished shape from the slicer as STL"
        )
    return kind in _BODIES


class Notes:
    """The contents of the files `RANGES` and `COMPONENTS`. Objects go by their ids."""

    def __init__(self, ranges: Element, components: Element) -> None:
        self._ranges, self._components = ranges, components

    def keeps(self, whole: int, component: int) -> bool:
        """Tell whether a component of an object is a body."""
        note = self._components.find(f"object[@id='{whole}']/part[@id='{component}']")
        if note is None:
            return True
        name = _metadata(note).get("name", f"object {component}")
        return _is_body(note.get("subtype", "normal_part"), name)

    def split(self, number: int, whole: Part) -> list[Part]:
        """Return the bodies in the mesh of an object."""
        volumes = self._ranges.findall(f"object[@id='{number}']/volume")
        spans = [range(int(v.attrib["firstid"]), int(v.attrib["lastid"]) + 1) for v in volumes]
        # Notes that another program has left behind no longer fit the mesh.
        if not volumes or sum(map(len, spans)) != len(whole.triangles):
            return [whole]
        parts = []
        for note, span in zip(map(_metadata, volumes), spans, strict=True):
            name = "/".join(filter(None, [whole.name, note.get("name")]))
            unless_said = "ParameterModifier" if note.get("modifier") == "1" else "ModelPart"
            if _is_body(note.get("volume_type", unless_said), name):
                # The name of an object's only volume is mostly that of the file it came from.
                label = note.get("name", "") if len(volumes) > 1 else ""
                triangles = whole.triangles[span]
                parts.append(Part(name, whole.vertices, triangles, label or whole.label))
        return parts
