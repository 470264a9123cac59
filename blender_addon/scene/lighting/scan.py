"""Lists the lamps and meshes that a render of the scene would have."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import bpy
import numpy as np

from ..access import present
from ..parts import rendered_objects
from .lamps import Lamp
from .meshes import MeshCache, SceneMesh

MAX_INSTANCES = 50_000


@dataclass
class Scan:
    """It holds no data blocks. Matrices are `world_from_object`."""

    lamps: list[tuple[Lamp, np.ndarray]] = field(default_factory=list)
    meshes: list[SceneMesh] = field(default_factory=list)  # one for each instance, as are the next two
    matrices: np.ndarray = field(default_factory=lambda: np.empty((0, 4, 4)))
    casts_shadow: list[bool] = field(default_factory=list)


def scan_scene(
    depsgraph: bpy.types.Depsgraph,
    excluded: set[bpy.types.Object],
    cache: MeshCache,
    warn: Callable[[str], None],
) -> Scan:
    """The meshes of `excluded` objects are left out, and their lamps are kept."""
    cache.start_scan()
    scan, matrices = Scan(), []
    known: dict[tuple[int, int], Lamp | SceneMesh | None] = {}
    for obj, owner, matrix in _rendered_instances(depsgraph, warn):
        if obj.data is None or (obj.type != "LIGHT" and owner in excluded):
            continue
        key = obj.original.session_uid, obj.data.as_pointer()
        if key not in known:
            known[key] = _read_object(obj, owner, cache, warn)
        item = known[key]
        if isinstance(item, Lamp):
            scan.lamps.append((item, matrix))
        elif item is not None:
            scan.meshes.append(item)
            scan.casts_shadow.append(obj.visible_shadow and owner.visible_shadow)
            matrices.append(matrix)
    scan.matrices = np.array(matrices).reshape(-1, 4, 4)
    return scan


def _read_object(
    obj: bpy.types.Object, owner: bpy.types.Object, cache: MeshCache, warn: Callable[[str], None]
) -> Lamp | SceneMesh | None:
    linking = owner.light_linking
    if linking and (linking.receiver_collection or linking.blocker_collection):
        warn(f'"{owner.name}" uses light linking or shadow linking, which the pet does not follow.')
    if obj.type == "LIGHT":
        return Lamp(obj, warn)
    if obj.type in ("VOLUME", "POINTCLOUD"):
        warn(f'"{owner.name}" is a volume or a point cloud, which neither shades nor lights the pet.')
    if obj.type != "MESH":  # curves, text and metaballs come again as instances of meshes
        return None
    mesh = cache.mesh(obj)
    if mesh and not obj.visible_shadow and obj.visible_diffuse and not mesh.is_bright.any():
        warn(f'"{owner.name}" casts no shadow, so it bounces no light at the pet either.')
    return mesh


def _rendered_instances(
    depsgraph: bpy.types.Depsgraph, warn: Callable[[str], None]
) -> Iterator[tuple[bpy.types.Object, bpy.types.Object, np.ndarray]]:
    """Each evaluated object, the original object that puts it into the scene, and its matrix."""
    rendered = rendered_objects()
    # The depsgraph's own list lacks what is hidden in the viewport, such as the skins of other pets.
    for obj in sorted(rendered, key=lambda obj: obj.name):
        evaluated = obj.evaluated_get(depsgraph)
        if not evaluated.is_evaluated or obj.hide_viewport:
            if obj.type == "LIGHT":
                yield obj, obj, _unevaluated_matrix(obj)
            elif obj.type == "MESH":
                warn(f'"{obj.name}" is disabled in viewports, so it casts no shadow on the pet there.')
        elif obj.show_instancer_for_render or not (evaluated.is_instancer or obj.particle_systems):
            yield evaluated, obj, np.array(evaluated.matrix_world)
    count = 0
    for instance in depsgraph.object_instances:
        if instance.is_instance and (owner := present(instance.parent).original) in rendered:
            obj = present(instance.object)
            if count == MAX_INSTANCES:
                warn(f"The scene has over {MAX_INSTANCES:,} instances. The pet ignores the rest.")
                return
            count += 1
            if not (obj.original.hide_render and owner.instance_type == "COLLECTION"):
                yield obj, owner, np.array(instance.matrix_world)


def _unevaluated_matrix(obj: bpy.types.Object) -> np.ndarray:
    """Blender does not update `matrix_world` for an object that is disabled in viewports."""
    if obj.parent is None:
        return np.array(obj.matrix_basis)
    parent = (
        _unevaluated_matrix(obj.parent) if obj.parent.hide_viewport else np.array(obj.parent.matrix_world)
    )
    return parent @ np.array(obj.matrix_parent_inverse @ obj.matrix_basis)
