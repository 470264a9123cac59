"""Where a render shows a pet's animal in the current frame, and which of its parts."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import bpy
import numpy as np

from neuralpets_core.appearance import FurPart

from .access import present
from .layers import instanced_collection, instancers_of, is_masked, layer_objects, with_instanced
from .parts import moved_objects
from .pose import PoseReader, base_name, object_key
from .switches import is_animated

_FUR_MODIFIERS = {"NODES", "PARTICLE_SYSTEM"}


@dataclass(frozen=True, eq=False)
class Occurrence:
    """The animal itself, or one instance of it."""

    key: Hashable  # the same in every frame
    world_from_source: np.ndarray | None  # (4, 4); None for the animal itself
    hidden: np.ndarray  # as `Pose.hidden`
    owner: bpy.types.Object  # the instancer, or the armature


def hair_modifiers(obj: bpy.types.Object) -> dict[str, bpy.types.Modifier]:
    """By the names of their particle systems."""
    modifiers = (each for each in obj.modifiers if isinstance(each, bpy.types.ParticleSystemModifier))
    systems = ((present(modifier.particle_system), modifier) for modifier in modifiers)
    return {system.name: modifier for system, modifier in systems if present(system.settings).type == "HAIR"}


def is_seen(obj: bpy.types.Object, view_layer: bpy.types.ViewLayer) -> bool:
    """By its own switches, and its collections' holdouts."""
    is_on = not obj.hide_render and obj.visible_camera
    return is_on and not is_masked(obj, view_layer)


def _match_by_name(names: Sequence[str], objects: Sequence[bpy.types.Object]) -> dict[str, bpy.types.Object]:
    """Copies ("Fur.002") are matched in their order. Hair Curves that are left over were renamed."""
    left = {obj.name: obj for obj in objects}
    matched = {name: left.pop(name) for name in names if name in left}
    for name in sorted(set(names) - matched.keys()):
        if copies := sorted(other for other in left if base_name(other) == base_name(name)):
            matched[name] = left.pop(copies[0])
    missing = set(names) - matched.keys()
    curves = [obj for obj in left.values() if obj.type == "CURVES"]
    return matched | dict(zip(missing, curves, strict=True) if len(missing) == len(curves) == 1 else ())


class VisibilityReader:
    """It keeps names and no data blocks, so it outlives undo and reloading.

    A part that the scene lacks is shown as long as any other is, so a shot need not hold the fur.
    """

    def __init__(self, rig: bpy.types.Object, poses: PoseReader, fur_parts: Sequence[FurPart] | None) -> None:
        """Without `fur_parts`, the pet cannot hide parts, and is taken to have all the scene's fur."""
        self._rig_key, self._poses, self.can_hide = object_key(rig), poses, fur_parts is not None
        moved, skins = moved_objects(rig), poses.objects_by_part()
        self._fur_parts = tuple(_scene_fur(moved, skins) if fur_parts is None else fur_parts)
        others = [obj for obj in moved if obj not in skins.values() and _may_be_fur(obj)]
        names = list(dict.fromkeys(part.object for part in self._fur_parts if part.object not in skins))
        self._fur_keys: dict[str, Any] = {
            name: object_key(obj) for name, obj in _match_by_name(names, others).items()
        }
        self.may_be_instanced = _may_be_instanced(self._anchor(), {rig, *moved})

    def _anchor(self) -> bpy.types.Object:
        """The largest part stands for the animal: an eye may well be instanced on its own."""
        skins = self._poses.skin_objects() or [bpy.data.objects[self._rig_key]]
        return max(skins, key=lambda obj: len(getattr(obj.data, "vertices", ())))

    def instancers(self) -> list[bpy.types.Object]:
        return instancers_of({self._anchor()})

    def parts(self) -> list[tuple[bpy.types.Object | None, str | None]]:
        """For each entry of `Pose.hidden`: its object, and None for skin or its particle system's name."""
        skins = self._poses.objects_by_part()
        owners = skins | {name: bpy.data.objects.get(key) for name, key in self._fur_keys.items()}
        return [
            *((obj, None) for obj in skins.values()),
            *((owners.get(part.object), part.particle_system) for part in self._fur_parts),
        ]

    def objects(self) -> list[bpy.types.Object]:
        return list(dict.fromkeys(obj for obj, _ in self.parts() if obj))

    def read(self, depsgraph: bpy.types.Depsgraph) -> list[Occurrence]:
        """Those that the active view layer renders."""
        rig, layer = bpy.data.objects[self._rig_key], bpy.context.view_layer
        linked = layer_objects(layer)
        found = [Occurrence((), None, self._hidden(layer, linked), rig)]
        hidden_in: dict[bpy.types.Collection | None, np.ndarray] = {}
        for key, matrix, owner in self.instances(depsgraph):
            if owner in linked and is_seen(owner, layer):
                collection = instanced_collection(owner)
                if collection not in hidden_in:
                    members = with_instanced([owner]) if collection else {rig, *self.objects()}
                    hidden_in[collection] = self._hidden(None, members)
                found.append(Occurrence(key, matrix, hidden_in[collection], owner))
        return [each for each in found if not each.hidden.all()]

    def hidden_by_animation(self) -> np.ndarray:
        """For a viewport, where a part that is never rendered stays in view as it does without a pet."""

        def is_off(obj: bpy.types.Object, path: str, off: bool) -> bool:
            return obj.path_resolve(path) == off and is_animated(obj, path)

        def is_hidden(obj: bpy.types.Object, system: str | None) -> bool:
            modifier = hair_modifiers(obj).get(system or "")
            by_modifier = modifier is not None and is_off(obj, modifier.path_from_id("show_render"), False)
            return by_modifier or is_off(obj, "hide_render", True) or is_off(obj, "visible_camera", False)

        return self._with_missing(
            [is_hidden(obj, system) if obj else None for obj, system in self.parts()], False
        )

    def instances(
        self, depsgraph: bpy.types.Depsgraph
    ) -> list[tuple[Hashable, np.ndarray, bpy.types.Object]]:
        """The key, `world_from_source` and instancer of each that collections, nodes or particles make."""
        if not self.may_be_instanced:
            return []
        anchor = self._anchor()
        source_from_world = anchor.evaluated_get(depsgraph).matrix_world.inverted_safe()
        found: dict[Hashable, tuple[np.ndarray, bpy.types.Object]] = {}
        for instance in depsgraph.object_instances:
            if instance.is_instance and present(instance.object).original == anchor:
                owner = present(instance.parent).original
                if owner != anchor:
                    key = owner.session_uid, *instance.persistent_id
                    found[key] = np.array(instance.matrix_world @ source_from_world), owner
        return [(key, matrix, owner) for key, (matrix, owner) in found.items() if np.linalg.det(matrix)]

    def _hidden(self, layer: bpy.types.ViewLayer | None, members: set[bpy.types.Object]) -> np.ndarray:
        """`layer` is None inside an instance, where its holdouts do not apply."""

        def is_hidden(obj: bpy.types.Object, system: str | None) -> bool:
            is_off = obj.hide_render or not obj.visible_camera
            if is_off or obj not in members or (is_masked(obj, layer) if layer else obj.is_holdout):
                return True
            if system is None:
                return bool(obj.particle_systems or obj.is_instancer) and not obj.show_instancer_for_render
            modifier = hair_modifiers(obj).get(system)
            return modifier is not None and not modifier.show_render

        flags = [is_hidden(obj, system) if obj else None for obj, system in self.parts()]
        return self._with_missing(flags, bpy.data.objects[self._rig_key] not in members)

    @staticmethod
    def _with_missing(flags: list[bool | None], if_all_are_missing: bool) -> np.ndarray:
        known = [flag for flag in flags if flag is not None]
        rest = all(known) if known else if_all_are_missing
        return np.array([rest if flag is None else flag for flag in flags], bool)


def _may_be_fur(obj: bpy.types.Object) -> bool:
    return obj.type == "CURVES" or any(each.type in _FUR_MODIFIERS for each in obj.modifiers)


def _scene_fur(moved: list[bpy.types.Object], skins: Mapping[str, bpy.types.Object | None]) -> list[FurPart]:
    found = [FurPart(name, system, 0) for name, obj in skins.items() if obj for system in hair_modifiers(obj)]
    others = (obj for obj in moved if obj not in skins.values() and _may_be_fur(obj))
    return found + [FurPart(obj.name, "", 0) for obj in others if not getattr(obj.data, "polygons", ())]


def _may_be_instanced(anchor: bpy.types.Object, animal: set[bpy.types.Object]) -> bool:
    """Looking through a scene's instances is slow if it has a field of grass."""
    holders = [each for each in bpy.data.collections if anchor in each.all_objects.values()]
    users = set().union(*bpy.data.user_map(subset=[anchor, *holders]).values())
    kinds = (bpy.types.Object, bpy.types.NodeTree, bpy.types.ParticleSettings)
    return any(isinstance(user, kinds) for user in users - animal)
