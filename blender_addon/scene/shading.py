"""The shader nodes that a render uses, and the images and libraries that are missing."""

import glob
from collections.abc import Iterable, Iterator
from pathlib import Path

import bpy

from .access import typed
from .layers import rendered_objects


def used_nodes(owner: object) -> Iterator[bpy.types.Node]:
    """The nodes that feed an output of a material, world, light or node group, inside groups too."""
    tree = getattr(owner, "node_tree", None)
    if tree is None or (bpy.app.version < (5, 0, 0) and not getattr(owner, "use_nodes", True)):
        return
    upstream: dict[str, list[bpy.types.Node]] = {}
    for link in tree.links:
        upstream.setdefault(link.to_node.name, []).append(link.from_node)
    pending = [node for node in tree.nodes if getattr(node, "is_active_output", False)]
    seen = set()
    while pending:
        node = pending.pop()
        if node.name not in seen:
            seen.add(node.name)
            yield node
            yield from used_nodes(node)
            pending += sorted(upstream.get(node.name, ()), key=lambda source: source.name)


def materials_of(objects: Iterable[bpy.types.Object]) -> list[bpy.types.Material]:
    materials = {slot.material for obj in objects for slot in obj.material_slots if slot.material}
    return sorted(materials, key=lambda material: material.name)


def slot_material(evaluated: bpy.types.Object, slot: int) -> bpy.types.Material | None:
    """The original of the material that Cycles uses for a slot's index."""
    slots = evaluated.material_slots
    own = slots[min(max(slot, 0), len(slots) - 1)].material if slots else None
    material = bpy.context.view_layer.material_override or own
    return typed(material.original, bpy.types.Material) if material else None


def missing_libraries() -> list[str]:
    paths = (bpy.path.abspath(library.filepath) for library in bpy.data.libraries if not library.packed_file)
    return sorted(path for path in paths if not Path(path).is_file())


def missing_images() -> list[str]:
    """Textures and HDRIs that the render needs and cannot find."""
    objects = rendered_objects()
    lights = [obj.data for obj in objects if obj.type == "LIGHT"]
    owners = [*materials_of(objects), *lights, bpy.context.scene.world]
    images = {getattr(node, "image", None) for owner in owners for node in used_nodes(owner)}
    missing = set()
    for image in images:
        if image and image.source in ("FILE", "TILED", "SEQUENCE", "MOVIE") and not image.packed_files:
            path = Path(bpy.path.abspath(image.filepath, library=image.library))
            pattern = glob.escape(path.name).replace("<UDIM>", "*").replace("<UVTILE>", "*")
            if not path.is_file() and not (image.source == "TILED" and any(path.parent.glob(pattern))):
                missing.add(str(path) if image.filepath else image.name)
    return sorted(missing)
