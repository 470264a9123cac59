"""The shader nodes that a render uses, and the files that they or the scene lack."""

import glob
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import bpy

from .parts import rendered_objects


def used_nodes(owner: Any) -> Iterator[Any]:
    """The nodes that feed an output of a material, world, light or node group, inside groups too."""
    tree = getattr(owner, "node_tree", None)
    if tree is None or (bpy.app.version < (5, 0, 0) and not getattr(owner, "use_nodes", True)):
        return
    feeders: dict[str, list[Any]] = {}
    for link in tree.links:
        feeders.setdefault(link.to_node.name, []).append(link.from_node)
    waiting = [node for node in tree.nodes if getattr(node, "is_active_output", False)]
    seen = set()
    while waiting:
        node = waiting.pop()
        if node.name not in seen:
            seen.add(node.name)
            yield node
            yield from used_nodes(node)
            waiting += sorted(feeders.get(node.name, ()), key=lambda feeder: feeder.name)


def materials_of(objects: Iterable[Any]) -> list[Any]:
    materials = {slot.material for found in objects for slot in found.material_slots if slot.material}
    return sorted(materials, key=lambda material: material.name)


def missing_libraries() -> list[str]:
    paths = (bpy.path.abspath(library.filepath) for library in bpy.data.libraries if not library.packed_file)
    return sorted(path for path in paths if not Path(path).is_file())


def missing_images() -> list[str]:
    """Textures and HDRIs that the render needs and cannot find."""
    objects = rendered_objects()
    lamps = [found.data for found in objects if found.type == "LIGHT"]
    owners = [*materials_of(objects), *lamps, bpy.context.scene.world]
    images = {getattr(node, "image", None) for owner in owners for node in used_nodes(owner)}
    missing = set()
    for image in images:
        if image and image.source in ("FILE", "TILED", "SEQUENCE", "MOVIE") and not image.packed_files:
            path = Path(bpy.path.abspath(image.filepath, library=image.library))
            pattern = glob.escape(path.name).replace("<UDIM>", "*").replace("<UVTILE>", "*")
            if not path.is_file() and not (image.source == "TILED" and any(path.parent.glob(pattern))):
                missing.add(str(path) if image.filepath else image.name)
    return sorted(missing)
