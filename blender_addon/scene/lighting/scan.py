"""Lists the lamps and meshes that a render of the scene would have."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import chain

import bpy
import numpy as np

from ..access import present
from ..layers import rendered_layers, rendered_objects
from ..parts import moved_objects
from ..switches import freeze_switch
from .lamps import Lamp
from .meshes import MeshCache, SceneMesh

MAX_INSTANCES = 50_000


Instance = tuple[bpy.types.Object, bpy.types.Object, np.ndarray]  # evaluated, its original owner, its matrix


@dataclass(frozen=True, eq=False)
class MeshScan:
    """It holds no data blocks. Each field but the last has an entry for each instance."""

    meshes: list[SceneMesh]
    matrices: np.ndarray  # (N, 4, 4) world from object
    casts_shadow: np.ndarray  # (N,) bool
    has_instanced_lamps: bool


def scan_lamps(
    depsgraph: bpy.types.Depsgraph, with_instances: bool, warn: Callable[[str], None]
) -> list[tuple[Lamp, np.ndarray]]:
    """Each lamp with its matrix."""
    rendered = _rendered_with_background()
    real = _real_objects(depsgraph, {obj for obj in rendered if obj.type == "LIGHT"}, warn)
    lamps, known = [], {}
    for obj, owner, matrix in chain(real, _instances(depsgraph, rendered, warn) if with_instances else ()):
        if obj.type == "LIGHT":
            if (key := _data_key(obj)) not in known:
                _warn_of_linking(owner, warn)
                known[key] = Lamp(obj, warn)
            lamps.append((known[key], matrix))
    return lamps


def scan_meshes(
    depsgraph: bpy.types.Depsgraph,
    excluded: set[bpy.types.Object],
    cache: MeshCache,
    warn: Callable[[str], None],
) -> MeshScan:
    cache.start_scan()
    rendered = _rendered_with_background()
    real = _real_objects(depsgraph, {obj for obj in rendered - excluded if obj.type != "LIGHT"}, warn)
    meshes, matrices, casts_shadow, has_instanced_lamps = [], [], [], False
    known: dict[tuple[int, int], SceneMesh | None] = {}
    for obj, owner, matrix in chain(real, _instances(depsgraph, rendered, warn)):
        has_instanced_lamps |= obj.type == "LIGHT"
        if obj.data is None or obj.type == "LIGHT" or not excluded.isdisjoint((owner, obj.original)):
            continue
        if (key := _data_key(obj)) not in known:
            known[key] = _read_mesh(obj, owner, cache, warn)
        if mesh := known[key]:
            meshes.append(mesh)
            casts_shadow.append(obj.visible_shadow and owner.visible_shadow)
            matrices.append(matrix)
    return MeshScan(
        meshes, np.array(matrices).reshape(-1, 4, 4), np.array(casts_shadow, bool), has_instanced_lamps
    )


def _data_key(obj: bpy.types.Object) -> tuple[int, int]:
    return obj.original.session_uid, present(obj.data).as_pointer()


def _warn_of_linking(owner: bpy.types.Object, warn: Callable[[str], None]) -> None:
    linking = owner.light_linking
    if linking and (linking.receiver_collection or linking.blocker_collection):
        warn(f'"{owner.name}" uses light linking or shadow linking, which the pet does not follow.')


def _read_mesh(
    obj: bpy.types.Object, owner: bpy.types.Object, cache: MeshCache, warn: Callable[[str], None]
) -> SceneMesh | None:
    _warn_of_linking(owner, warn)
    if obj.type in ("VOLUME", "POINTCLOUD"):
        warn(f'"{owner.name}" is a volume or a point cloud, which neither shades nor lights the pet.')
    if obj.type != "MESH":  # curves, text and metaballs come again as instances of meshes
        return None
    mesh = cache.mesh(obj)
    if mesh and not obj.visible_shadow and obj.visible_diffuse and not mesh.is_bright.any():
        warn(f'"{owner.name}" casts no shadow, so it bounces no light at the pet either.')
    return mesh


def _rendered_with_background() -> set[bpy.types.Object]:
    rendered, scene = rendered_objects(), bpy.context.scene
    while background := scene.background_set:
        scene = background
        layers = rendered_layers(present(scene.view_layers[0].layer_collection))
        rendered |= {
            obj for layer in layers for obj in present(layer.collection).objects if not obj.hide_render
        }
    return rendered


def _real_objects(
    depsgraph: bpy.types.Depsgraph, objects: set[bpy.types.Object], warn: Callable[[str], None]
) -> Iterator[Instance]:
    """The depsgraph's own list lacks what is hidden in the viewport, such as the skins of other pets."""
    for obj in sorted(objects, key=lambda obj: obj.name):
        evaluated = obj.evaluated_get(depsgraph)
        if not evaluated.is_evaluated or obj.hide_viewport:
            if obj.type == "LIGHT":
                yield obj, obj, _unevaluated_matrix(obj)
            elif obj.type == "MESH":
                warn(f'"{obj.name}" is disabled in viewports, so it casts no shadow on the pet there.')
        elif obj.show_instancer_for_render or not (evaluated.is_instancer or obj.particle_systems):
            yield evaluated, obj, np.array(evaluated.matrix_world)


def _instances(
    depsgraph: bpy.types.Depsgraph, owners: set[bpy.types.Object], warn: Callable[[str], None]
) -> Iterator[Instance]:
    count = 0
    for instance in depsgraph.object_instances:
        if instance.is_instance and (owner := present(instance.parent).original) in owners:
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


def evaluate_set_as_rendered() -> None:
    """Make the viewport evaluate all but the animals as a render does. For a child Blender."""
    rigs = [obj for obj in bpy.context.scene.objects if obj.type == "ARMATURE"]
    animals = {obj for rig in rigs for obj in moved_objects(rig)}
    for layer in rendered_layers(present(bpy.context.view_layer.layer_collection)):
        _change(layer, "hide_viewport", False)
    for obj in (obj for obj in rendered_objects() if obj.type != "CURVES"):
        freeze_switch(obj, "hide_viewport", False)
        if obj.hide_get():
            obj.hide_set(False)
        for modifier in obj.modifiers if obj not in animals else ():
            is_hair = isinstance(modifier, bpy.types.ParticleSystemModifier) and (
                present(present(modifier.particle_system).settings).render_type
                not in ("OBJECT", "COLLECTION")
            )
            _change(modifier, "show_viewport", modifier.show_render and not is_hair)


def _change(owner: object, name: str, value: bool) -> None:
    if getattr(owner, name) != value:  # setting it makes Blender evaluate the owner again
        setattr(owner, name, value)
