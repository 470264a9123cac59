"""Carries out orders in the scene, and bakes the result onto the armature."""

from collections.abc import Generator, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import bpy
from mathutils import Matrix

from neuralpets_core.errors import PetError
from neuralpets_core.motion.character import Animal, believable_height
from neuralpets_core.motion.clip_player import ClipPlayer
from neuralpets_core.motion.commands import Order, parse_orders
from neuralpets_core.motion.director import Director
from neuralpets_core.motion.ground import Ground
from neuralpets_core.motion.model import load_model
from neuralpets_core.motion.retarget import RigPose
from neuralpets_core.motion.rig_measures import Quadruped
from neuralpets_core.motion.settings import MotionSettings
from neuralpets_core.progress import Progress, Report, ignore_progress
from neuralpets_core.protocol.blender_calls import BakedAction

from ..scene.access import present
from ..scene.model import find_armature, open_model, save_blend, warn_of_blocked_scripts
from .channels import channel_solver
from .controls import find_controls
from .keys import write_action
from .rig import read_body
from .scene_ground import scene_ground
from .targets import find_object, read_target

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
    return Animal(body, model, ground, settings.real_height or believable_height(metres), settings.seed)


def make_director(
    rig: bpy.types.Object, orders: Sequence[Order], settings: MotionSettings
) -> tuple[Animal, Director]:
    named = {order.target: find_object(order.target) for order in orders if order.target}
    if rig in named.values():
        raise PetError(f'"{rig.name}" is the animal itself. Name another object.')
    followed = [named[order.target].name for order in orders if order.verb == "follow" and order.target]
    animal = make_animal(rig, replace(settings, ignore=[*settings.ignore, *followed]))
    targets = {name: read_target(found, frames_a_second()) for name, found in named.items()}
    return animal, Director(animal, targets, settings.seed)


def key_poses(
    rig: bpy.types.Object, body: Quadruped, poses: Sequence[RigPose], name: str
) -> Generator[Progress, None, bpy.types.Action]:
    """Bake a pose per frame, from the scene's first, into a new action. The rig changes only at the end."""
    controls, frames = find_controls(rig, body), list[dict[str, Matrix]]()
    with channel_solver(rig, controls) as solver:
        for posed in poses:
            yield Progress("Baking", len(frames), len(poses))
            frames.append(solver.solve(posed))
    return write_action(rig, name, controls, frames, bpy.context.scene.frame_start, body)


def require_keyable(rig: bpy.types.Object) -> None:
    if rig.library:
        raise PetError(f'"{rig.name}" is linked. Use Object > Library Override > Make on it first.')


def _key_shot(
    rig: bpy.types.Object, body: Quadruped, poses: Sequence[RigPose], name: str
) -> Iterator[Progress]:
    yield from key_poses(rig, body, poses, name)
    scene = bpy.context.scene
    scene.frame_end = scene.frame_start + len(poses) - 1
    scene.frame_set(scene.frame_start)
    yield Progress("Baking", len(poses), len(poses))


def bake_clip(rig: bpy.types.Object, performance: ClipPlayer, settings: MotionSettings) -> Iterator[Progress]:
    """As `baking`, for recorded motion."""
    require_keyable(rig)
    body = read_body(rig, settings.rig_map)
    yield from _key_shot(rig, body, list(performance.on(body, frames_a_second())), settings.action)


def baking(
    rig: bpy.types.Object, orders: Sequence[Order], settings: MotionSettings
) -> Generator[Progress, None, None]:
    """Does the work as it is iterated. Closing it early leaves the file as it was."""
    require_keyable(rig)
    animal, director = make_director(rig, orders, settings)
    wishes, poses, seconds = director.carry_out(orders), list[RigPose](), 1 / frames_a_second()
    while posed := animal.advance(seconds if poses else 0.0, wishes):
        poses.append(posed)
        if len(poses) > _MAX_FRAMES:
            raise PetError(f"The commands take more than {_MAX_FRAMES} frames. Bake them in parts.")
        yield Progress("Moving", director.current, len(orders), f"frame {len(poses)}")
    yield from _key_shot(rig, animal.body, poses, settings.action)


def animate_file(
    model: Path,
    commands: str,
    output: Path,
    settings: MotionSettings,
    armature: str | None = None,
    allow_scripts: bool = False,
    performance: Path | None = None,
    report: Report = ignore_progress,
) -> BakedAction:
    open_model(model, allow_scripts)
    rig = find_armature(armature)
    for progress in (
        bake_clip(rig, ClipPlayer.load(performance), settings)
        if performance
        else baking(rig, parse_orders(commands), settings)
    ):
        report(progress)
    warn_of_blocked_scripts(report)
    save_blend(output)
    scene = bpy.context.scene
    action = present(present(rig.animation_data).action)
    return BakedAction(rig.name, action.name, scene.frame_start, scene.frame_end, frames_a_second())
