"""Reading poses for a stored skeleton and skin, quickly enough for every redraw."""

import re
from collections.abc import Sequence
from typing import Any

import bpy
import numpy as np

from neuralpets_core.animal import Pose, Skeleton, SkinPart
from neuralpets_core.errors import PetError
from neuralpets_core.progress import Progress, Report, ignore_progress

from .access import armature_of, pose_of
from .evaluation import disabled_deformer
from .geometry import read_matrices, world_vertices
from .layers import layer_objects, scene_objects, with_instanced
from .model import find_armature
from .parts import moved_surfaces
from .switches import is_animated

_MAX_REST_OFFSET = 0.05  # root mean square over the joints, as a fraction of the skeleton's size


def rig_mismatch(rig: bpy.types.Object, skeleton: Skeleton) -> str:
    """Why `rig` is not this skeleton, or "" if it is. Extra bones do no harm."""
    bones = armature_of(rig).bones
    order = [bones.find(name) for name in skeleton.names]
    missing = [f'"{name}"' for name, index in zip(skeleton.names, order, strict=True) if index < 0]
    if missing:
        return f"it lacks {len(missing)} of the pet's {len(order)} bones, such as {', '.join(missing[:3])}"
    joints, expected = (
        read_matrices(bones, "matrix_local")[order, :3, 3],
        skeleton.rig_from_bone[:, :3, 3],
    )
    size = max(float(np.linalg.norm(np.ptp(expected, axis=0))), bones[order[0]].length)
    offset = np.sqrt(np.square(joints - expected).sum(axis=1).mean()) / size
    if offset > _MAX_REST_OFFSET:
        return (
            f"its bones have the right names, but their rest pose is off by {offset:.0%} of the body's size"
        )
    return ""


def _wrong_rig_error(rig: bpy.types.Object, mismatch: str) -> PetError:
    return PetError(
        f'The armature "{rig.name}" is the wrong rig for this pet: {mismatch}. '
        "Use the rig that the pet was made from, or convert this animal."
    )


def _is_rendered(rig: bpy.types.Object, layers: Sequence[bpy.types.ViewLayer]) -> bool:
    objects = with_instanced(obj for layer in layers for obj in layer_objects(layer))
    surfaces = objects.intersection(moved_surfaces(rig))
    return any(not obj.hide_render or is_animated(obj, "hide_render") for obj in surfaces)


def matching_armature(skeleton: Skeleton, name: str | None = None) -> bpy.types.Object:
    """The named armature, or else the one that is this skeleton. It may be inside a collection instance."""
    rigs = [obj for obj in scene_objects() if obj.type == "ARMATURE" and obj.name == (name or obj.name)]
    rigs = sorted(rigs, key=lambda rig: rig.name_full)[: 1 if name else None] or [find_armature(name)]
    matches = [rig for rig in rigs if not rig_mismatch(rig, skeleton)]
    if not matches:
        closest = max(rigs, key=lambda rig: len(set(armature_of(rig).bones.keys()) & set(skeleton.names)))
        raise _wrong_rig_error(closest, rig_mismatch(closest, skeleton))
    if len(matches) > 1:
        layers = [layer for layer in bpy.context.scene.view_layers if layer.use]
        for group in ([bpy.context.view_layer], layers):
            if shown := [rig for rig in matches if _is_rendered(rig, group)]:
                matches = shown
                break
    if len(matches) > 1:
        choices = ", ".join(sorted(f'"{rig.name}"' for rig in matches))
        raise PetError(f"Several armatures fit this pet: {choices}. Choose one with --armature NAME.")
    return matches[0]


def object_key(obj: bpy.types.Object) -> Any:  # the stubs refuse None for the library
    """A key of `bpy.data.objects`, in which a linked object can share its name with a local one."""
    return obj.name, obj.library.filepath if obj.library else None


def base_name(name: str) -> str:
    return re.sub(r"\.\d{3,}$", "", name)


class PoseReader:
    """Reads one armature's pose. It keeps names and no data blocks, so it outlives undo and reloading."""

    def __init__(
        self,
        rig: bpy.types.Object,
        skeleton: Skeleton,
        parts: Sequence[SkinPart],
        report: Report = ignore_progress,
    ) -> None:
        self._rig_key = object_key(rig)
        self._skeleton, self._parts, self._report = skeleton, tuple(parts), report
        self._warned: set[str] = set()
        self._match_bones(rig)
        self._match_parts(rig)

    def read(self, depsgraph: bpy.types.Depsgraph | None = None) -> Pose:
        """The pose in `depsgraph`, by default the viewport's. It has `vertices` if the meshes still fit."""
        depsgraph = depsgraph or bpy.context.evaluated_depsgraph_get()
        rig = bpy.data.objects.get(self._rig_key)
        if rig is None:
            raise PetError(
                f'The armature "{self._rig_key[0]}" is gone. Choose the armature of the pet again.'
            )
        evaluated = rig.evaluated_get(depsgraph)
        if pose_of(evaluated).bones.keys() != self._bone_names:
            self._match_bones(rig)
        rig_from_bone = read_matrices(pose_of(evaluated).bones, "matrix")[self._bone_order]
        renamed = any(key and bpy.data.objects.get(key) is None for key in self._mesh_keys)
        if renamed or (None in self._mesh_keys and len(bpy.data.objects) != self._object_count):
            self._match_parts(rig)
        return Pose(np.array(evaluated.matrix_world), rig_from_bone, self._vertices(depsgraph))

    def skin_objects(self) -> list[bpy.types.Object]:
        """The objects that were matched to the skin's parts."""
        return [obj for obj in self.objects_by_part().values() if obj]

    def objects_by_part(self) -> dict[str, bpy.types.Object | None]:
        """By the names of all the skin's parts, in their order."""
        pairs = zip(self._parts, self._mesh_keys, strict=True)
        return {part.name: bpy.data.objects.get(key) if key else None for part, key in pairs}

    def _match_bones(self, rig: bpy.types.Object) -> None:
        if mismatch := rig_mismatch(rig, self._skeleton):
            raise _wrong_rig_error(rig, mismatch)
        self._bone_names = pose_of(rig).bones.keys()
        self._bone_order = np.array([pose_of(rig).bones.find(name) for name in self._skeleton.names])

    def _match_parts(self, rig: bpy.types.Object) -> None:
        """By name. A copy ("Body.001") or a renamed mesh is recognised by its vertex count."""
        depsgraph = bpy.context.evaluated_depsgraph_get()
        unmatched = {obj.name: obj for obj in moved_surfaces(rig)}
        matched = [unmatched.pop(part.name, None) for part in self._parts]
        for index, part in enumerate(self._parts):
            if matched[index] is None:
                counts = {
                    name: len(world_vertices(obj.evaluated_get(depsgraph))) for name, obj in unmatched.items()
                }
                same_count = [name for name, count in counts.items() if count == part.vertex_count]
                copies = [name for name in same_count if base_name(name) == base_name(part.name)]
                if not same_count:  # a proxy switch may have changed the count
                    copies = [name for name in counts if base_name(name) == base_name(part.name)]
                if copies or len(same_count) == 1:
                    matched[index] = unmatched.pop((copies or same_count)[0])
        self._mesh_keys: list[Any] = [object_key(obj) if obj else None for obj in matched]
        self._object_count = len(bpy.data.objects)

    def _vertices(self, depsgraph: bpy.types.Depsgraph) -> np.ndarray | None:
        pieces = []
        for part, key in zip(self._parts, self._mesh_keys, strict=True):
            evaluated = bpy.data.objects[key].evaluated_get(depsgraph) if key else None
            if evaluated is None or not evaluated.is_evaluated:
                self._warn(f'The mesh "{part.name}" is missing, or disabled in viewports')
                return None
            if modifier := disabled_deformer(evaluated):
                self._warn(f'The modifier "{modifier}" of "{part.name}" is disabled in viewports')
                return None
            pieces.append(world_vertices(evaluated))
            if len(pieces[-1]) != part.vertex_count:
                self._warn(f'The mesh "{part.name}" has {len(pieces[-1])} vertices, not {part.vertex_count}')
                return None
        return pieces[0] if len(pieces) == 1 else np.concatenate(pieces) if pieces else None

    def _warn(self, problem: str) -> None:
        if problem not in self._warned:
            self._warned.add(problem)
            warning = f"{problem}, so the pet follows the bones alone, without shape keys or bendy bones."
            self._report(Progress("Reading the pose", warning=warning))
