"""Which bones are keyed to give a pose: the skeleton's own, or the controls that drive it."""

from collections.abc import Callable
from dataclasses import dataclass, field

import bpy
import numpy as np

from neuralpets_core.errors import PetError
from neuralpets_core.motion.retarget import RigPose
from neuralpets_core.motion.rig_measures import Quadruped

from ..scene.access import armature_of, pose_of, present
from . import rigify
from .face import FaceRig

Follow = Callable[[RigPose], np.ndarray]
_COPYING = {"COPY_TRANSFORMS", "COPY_ROTATION"}
_OVERRIDING = {"IK", "SPLINE_IK", "DAMPED_TRACK", "TRACK_TO", "LOCKED_TRACK", "STRETCH_TO", "COPY_LOCATION"}


@dataclass
class Controls:
    follows: dict[str, Follow] = field(default_factory=dict)  # by bone: its motion in the world
    turn_only: set[str] = field(default_factory=set)
    zeroed: list[tuple[str, str]] = field(default_factory=list)  # a bone, and the path of a switch to key off
    face: FaceRig | None = None


def _bone(index: int) -> Follow:
    return lambda posed: posed.bones[index]


def _paw(leg: int) -> Follow:
    return lambda posed: posed.paws[leg]


def _swing(leg: int) -> Follow:
    return lambda posed: posed.swings[leg]


def find_controls(rig: bpy.types.Object, body: Quadruped, face: bool = True) -> Controls:
    controls, names = Controls(face=FaceRig(rig, body) if face and body.neck else None), body.bones.names
    trunk = {*body.spine, *body.neck, *body.tail, body.core} - {-1}
    controls.follows = {names[bone]: _bone(bone) for bone in trunk}
    if rigify.is_generated(rig):
        controls.turn_only = {names[bone] for bone in trunk - {body.core}}
        for leg in range(4):
            _add_rigify_leg(controls, rig, body, leg)
    else:
        _add_plain_legs(controls, rig, body)
    for name, follow in list(controls.follows.items()):
        bone = armature_of(rig).bones[name]
        # A connected bone cannot be moved, so the chain that it hangs from has to move with it.
        while body.core >= 0 and name == names[body.core] and bone.use_connect:
            bone = present(bone.parent)
            controls.follows[bone.name] = follow
    for bone in armature_of(rig).bones:
        carried = any(c.type in ("ARMATURE", "CHILD_OF") for c in pose_of(rig).bones[bone.name].constraints)
        if bone.parent is None and not carried and not bone.name.startswith("MCH-"):
            controls.follows.setdefault(bone.name, lambda posed: posed.root)
    return controls


def _add_rigify_leg(controls: Controls, rig: bpy.types.Object, body: Quadruped, index: int) -> None:
    leg = body.legs[index]
    chain = [*(bone for run in leg.segments for bone in run), *([] if leg.paw is None else [leg.paw])]
    top, third = body.bones.names[chain[0]], body.bones.names[chain[min(2, len(chain) - 1)]]
    foot, thigh, settings = (
        rigify.sibling(rig, *each) for each in ((third, "_ik"), (top, "_ik"), (top, "_parent"))
    )
    if not (foot and thigh):
        raise PetError(f'The Rigify leg at "{top}" has no IK controls. Map it from its first ORG- bone.')
    controls.follows |= {foot.name: _paw(index), thigh.name: _bone(chain[0])}
    if not leg.can_slide:
        controls.turn_only.add(thigh.name)
    if pole := rigify.sibling(rig, top, "_ik_target"):
        controls.follows[pole.name] = _swing(index)
    if len(leg.segments) == 3 and (heel := rigify.sibling(rig, third, "_heel_ik")):
        controls.follows[heel.name] = _bone(chain[2])
        controls.turn_only.add(heel.name)
    if settings and settings.get("IK_FK") is not None:
        controls.zeroed.append((settings.name, settings.path_from_id() + '["IK_FK"]'))


def _add_plain_legs(controls: Controls, rig: bpy.types.Object, body: Quadruped) -> None:
    legs: dict[str, int] = {}
    for index, leg in enumerate(body.legs):
        for bone in (
            *(bone for run in leg.segments for bone in run),
            *([] if leg.paw is None else [leg.paw]),
        ):
            controls.follows[body.bones.names[bone]] = _bone(bone)
            legs[body.bones.names[bone]] = index
    controls.follows |= {
        body.bones.names[leg.blade]: _bone(leg.blade) for leg in body.legs if leg.blade is not None
    }
    waiting = list(controls.follows)
    handles: dict[str, Follow] = {}
    for name in waiting:
        for constraint in pose_of(rig).bones[name].constraints:
            if not constraint.enabled or constraint.type not in _COPYING | _OVERRIDING:
                continue
            source = _own_bone(rig, constraint, "target", "subtarget")
            pole = _own_bone(rig, constraint, "pole_target", "pole_subtarget")
            pole_is_ours = pole or not getattr(constraint, "pole_target", None)
            if source and constraint.type == "IK" and name in legs and pole_is_ours:
                handles |= {source: _paw(legs[name])} | ({pole: _swing(legs[name])} if pole else {})
                last = armature_of(rig).bones[name]
                # A target that rests off the chain's tip makes Blender's solver spin a folded leg.
                if (armature_of(rig).bones[source].head_local - last.tail_local).length > 0.01 * last.length:
                    controls.zeroed.append((name, constraint.path_from_id("influence")))
            elif source and constraint.type in _COPYING and _rests_alike(rig, name, source):
                if source not in controls.follows:
                    controls.follows[source] = controls.follows[name]
                    legs |= {source: legs[name]} if name in legs else {}
                    waiting.append(source)
            else:
                controls.zeroed.append((name, constraint.path_from_id("influence")))
    _add_handles(controls, rig, handles)


def _own_bone(rig: bpy.types.Object, constraint: bpy.types.Constraint, target: str, subtarget: str) -> str:
    name = getattr(constraint, subtarget, "")
    return name if getattr(constraint, target, None) == rig and name in armature_of(rig).bones else ""


def _rests_alike(rig: bpy.types.Object, first: str, second: str) -> bool:
    """Whether copying one's pose to the other changes nothing at rest."""
    one, other = (np.array(armature_of(rig).bones[name].matrix_local)[:3, :3] for name in (first, second))
    return bool(np.allclose(one, other, atol=0.02))


def _add_handles(controls: Controls, rig: bpy.types.Object, handles: dict[str, Follow]) -> None:
    """An IK target is often the last link of a foot-roll rig: the animator's control is the first."""
    ends = {*controls.follows, *handles}
    lines = {
        name: [name, *(bone.name for bone in armature_of(rig).bones[name].parent_recursive)] for name in ends
    }
    for name, follow in handles.items():
        shared = {bone for other in ends - {name} for bone in lines[other]}
        own = [bone for bone in lines[name] if bone not in shared]
        if name not in controls.follows:
            controls.follows[own[-1] if own else name] = follow
