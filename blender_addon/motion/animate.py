"""Carries out orders in the scene, and bakes the result onto the armature."""

from collections.abc import Generator, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import bpy
import numpy as np
from mathutils import Matrix

from neuralpets_core.errors import PetError
from neuralpets_core.geometry.rotations import clamp, ease
from neuralpets_core.motion.character import Animal, believable_height
from neuralpets_core.motion.clip_player import ClipPlayer
from neuralpets_core.motion.commands import Order, parse_orders
from neuralpets_core.motion.director import Director
from neuralpets_core.motion.ground import Ground
from neuralpets_core.motion.loops import record_loop
from neuralpets_core.motion.model import load_model
from neuralpets_core.motion.retarget import RigPose
from neuralpets_core.motion.rig_measures import Quadruped
from neuralpets_core.motion.settings import MotionSettings
from neuralpets_core.progress import Progress, Report, ignore_progress
from neuralpets_core.protocol.blender_calls import BakedAction

from ..scene.access import present
from ..scene.model import find_armature, open_model, save_blend, warn_of_blocked_scripts
from .blinks import key_blinks
from .channels import channel_solver
from .controls import Controls, find_controls
from .keys import BakedFrames, make_cyclic, mix_bases, write_action
from .object_motion import at_first_frame, object_matrices
from .own_clips import OwnClip
from .rig import read_body
from .scene_ground import scene_ground
from .targets import find_object, read_target

# Custom properties of a baked action.
SPECIES_PROPERTY, SPEED_PROPERTY = "neuralpets_species", "neuralpets_loop_speed"

_MAX_FRAMES = 200_000


def frames_a_second() -> float:
    render = bpy.context.scene.render
    return render.fps / render.fps_base


def make_animal(rig: bpy.types.Object, settings: MotionSettings) -> Animal:
    """The armature as an animal that stands where its rest pose is, ready to be stepped."""
    model, body = load_model(settings.controller), read_body(rig, settings.rig_map)
    ignored = [find_object(name) for name in settings.ignore]
    ground = scene_ground(rig, body, ignored) if settings.use_scene else Ground(float(body.origin[2]))
    units = bpy.context.scene.unit_settings
    metres = body.height * (1.0 if units.system == "NONE" else units.scale_length)
    real_height = settings.real_height or believable_height(metres)
    animal = Animal(body, model, ground, real_height, settings.seed, settings.species)
    animal.energy, animal.crouch = clamp(settings.energy, 0.0, 1.0), clamp(settings.crouch, 0.0, 1.0)
    return animal


def _prepare(
    rig: bpy.types.Object, orders: Sequence[Order], settings: MotionSettings
) -> tuple[Animal, Director, dict[str, OwnClip]]:
    named = {
        order.target: find_object(order.target) for order in orders if order.target and order.verb != "play"
    }
    if rig in named.values():
        raise PetError(f'"{rig.name}" is the animal itself. Name another object.')
    followed = [named[order.target].name for order in orders if order.verb == "follow" and order.target]
    animal = make_animal(rig, replace(settings, ignore=[*settings.ignore, *followed]))
    targets = {name: read_target(found, frames_a_second()) for name, found in named.items()}
    played = {order.target for order in orders if order.target and order.verb == "play"}
    clips = {name: OwnClip(rig, animal.body, name, frames_a_second()) for name in played}
    extents = {name: clip.extent for name, clip in clips.items()}
    return animal, Director(animal, targets, settings.seed, extents), clips


def _solve(
    rig: bpy.types.Object, controls: Controls, poses: Sequence[RigPose], world_from_rig: Sequence[np.ndarray]
) -> Generator[Progress, None, BakedFrames]:
    bases = list[dict[str, Matrix]]()
    with channel_solver(rig, controls) as solver:
        for posed, matrix in zip(poses, world_from_rig, strict=True):
            yield Progress("Baking", len(bases), len(poses))
            bases.append(solver.solve(posed, matrix))
    switches = [(path, 0) for _, path in controls.zeroed]
    blinks = np.array([posed.overlay.blink for posed in poses])
    return BakedFrames(bases, switches, {key: np.zeros(len(poses)) for key in switches}, blinks)


def _write(
    rig: bpy.types.Object, body: Quadruped, controls: Controls, baked: BakedFrames, name: str
) -> list[bpy.types.Action]:
    """The rig's new action, then those of its blinks."""
    first = bpy.context.scene.frame_start
    action = write_action(rig, name, controls, baked, first, body)
    return [action, *key_blinks(rig, action.name, baked.blinks if controls.face else None, first)]


def _show(frames: int) -> Progress:
    scene = bpy.context.scene
    scene.frame_end = scene.frame_start + frames - 1
    scene.frame_set(scene.frame_start)
    return Progress("Baking", frames, frames)


def key_poses(
    rig: bpy.types.Object, body: Quadruped, poses: Sequence[RigPose], name: str, face: bool = True
) -> Generator[Progress, None, bpy.types.Action]:
    """Bake a pose per frame, from the scene's first, into a new action. The rig changes only at the end."""
    controls = find_controls(rig, body, face)
    baked = yield from _solve(rig, controls, poses, object_matrices(rig, len(poses)))
    return _write(rig, body, controls, baked, name)[0]


def require_keyable(rig: bpy.types.Object) -> None:
    if rig.library:
        raise PetError(f'"{rig.name}" is linked. Use Object > Library Override > Make on it first.')


def bake_clip(rig: bpy.types.Object, performance: ClipPlayer, settings: MotionSettings) -> Iterator[Progress]:
    """As `baking`, for recorded motion."""
    require_keyable(rig)
    with at_first_frame(rig):
        body = read_body(rig, settings.rig_map)
        poses = list(performance.on(body, frames_a_second()))
        yield from key_poses(rig, body, poses, settings.action, face=False)
    yield _show(len(poses))


def baking(
    rig: bpy.types.Object, orders: Sequence[Order], settings: MotionSettings
) -> Generator[Progress, None, None]:
    """Does the work as it is iterated. Closing it early leaves the file as it was."""
    require_keyable(rig)
    with at_first_frame(rig):
        animal, director, clips = _prepare(rig, orders, settings)
        wishes, poses, seconds = director.carry_out(orders), list[RigPose](), 1 / frames_a_second()
        while posed := animal.advance(seconds if poses else 0.0, wishes):
            poses.append(posed)
            if len(poses) > _MAX_FRAMES:
                raise PetError(f"The commands take more than {_MAX_FRAMES} frames. Bake them in parts.")
            yield Progress("Moving", director.current, len(orders), f"frame {len(poses)}")
        controls, world_from_rig = (
            find_controls(rig, animal.body, settings.face),
            object_matrices(rig, len(poses)),
        )
        baked = yield from _solve(rig, controls, poses, world_from_rig)
        for cue in director.cues:
            clips[cue.name].blend_into(baked, cue, poses, world_from_rig)
        _write(rig, animal.body, controls, baked, settings.action)[0][SPECIES_PROPERTY] = animal.species
    yield _show(len(poses))


def baking_loop(
    rig: bpy.types.Object, kind: str, settings: MotionSettings
) -> Generator[Progress, None, None]:
    """As `baking`, for one seamless cycle on the spot. It goes wherever the armature object is moved."""
    require_keyable(rig)
    animal = make_animal(rig, replace(settings, use_scene=False, ignore=()))
    loop, controls = (
        record_loop(animal, kind, frames_a_second()),
        find_controls(rig, animal.body, settings.face),
    )
    baked = yield from _solve(rig, controls, loop.poses, [np.array(rig.matrix_world)] * len(loop.poses))
    count = len(loop.poses) // 2
    fades = [ease(2 * frame / count - 1) for frame in range(count)]
    bases = list(map(mix_bases, baked.bases[count:], baked.bases[:count], fades))
    blinks = baked.blinks[count:] + fades * (baked.blinks[:count] - baked.blinks[count:])
    closed = replace(baked, bases=[*bases, bases[0]], blinks=np.append(blinks, blinks[0]))
    actions = _write(rig, animal.body, controls, closed, settings.action)
    actions[0][SPECIES_PROPERTY], actions[0][SPEED_PROPERTY] = animal.species, loop.speed
    for action in actions:
        make_cyclic(action, bpy.context.scene.frame_start, count)
    yield _show(count)


def animate_file(
    model: Path,
    commands: str,
    output: Path,
    settings: MotionSettings,
    armature: str | None = None,
    allow_scripts: bool = False,
    performance: Path | None = None,
    loop: str | None = None,
    report: Report = ignore_progress,
) -> BakedAction:
    open_model(model, allow_scripts)
    rig = find_armature(armature)
    if performance:
        steps = bake_clip(rig, ClipPlayer.load(performance), settings)
    else:
        steps = baking_loop(rig, loop, settings) if loop else baking(rig, parse_orders(commands), settings)
    for progress in steps:
        report(progress)
    warn_of_blocked_scripts(report)
    save_blend(output)
    scene, action = bpy.context.scene, present(present(rig.animation_data).action)
    return BakedAction(
        rig.name,
        action.name,
        scene.frame_start,
        scene.frame_end,
        frames_a_second(),
        action.get(SPECIES_PROPERTY),
        action.get(SPEED_PROPERTY),
    )
