"""Draws every groomed object's shells in the 3D View, and keeps them up to date."""

from collections.abc import Iterator

import bpy
import numpy as np
from bpy.app.handlers import persistent
from mathutils import Matrix

from neuralpets_core.errors import PetError
from neuralpets_core.geometry.vectors import unit

from ..scene.access import light_of, present, typed
from ..scene.history import History
from . import forces
from .live_fur import LiveFur
from .settings import settings_of
from .shell_shader import ShellView

_PREROLL_DELAY = 0.15
_HEADLIGHT = unit(np.array([-0.35, 0.6, 0.7]))

# By the object's session_uid, which survives renaming.
_furs: dict[int, LiveFur] = {}
_up_to_date: set[int] = set()
_edited: set[int] = set()  # the mesh may have changed
problems: dict[int, str] = {}  # why there are no shells, for the panel
_draw_handles: list[object] = []


def _groomed(depsgraph: bpy.types.Depsgraph) -> Iterator[bpy.types.Object]:
    for skin in depsgraph.view_layer.objects:
        groom = settings_of(skin) if skin and skin.type == "MESH" else None
        if groom and groom.has_fur and groom.show_shells and skin.mode not in ("EDIT", "SCULPT"):
            yield skin


def _is_playing() -> bool:
    windows = bpy.context.window_manager.windows
    return any(window.screen.is_animation_playing or window.screen.is_scrubbing for window in windows)


def fur_of(skin: bpy.types.Object, depsgraph: bpy.types.Depsgraph) -> LiveFur | None:
    """The object's fur as the depsgraph has it now; None, with an entry in `problems`, if it cannot grow."""
    key = skin.session_uid
    if key in _up_to_date:
        return _furs.get(key)
    _up_to_date.add(key)
    evaluated, fur = skin.evaluated_get(depsgraph), _furs.pop(key, None)
    try:
        if fur is None or not fur.matches(evaluated, check_contents=key in _edited):
            fur = LiveFur(evaluated)
        fur.update(evaluated, depsgraph, _is_playing())
    except PetError as error:
        problems[key] = str(error)
        return None
    _edited.discard(key)
    problems.pop(key, None)
    _furs[key] = fur
    return fur


def shell_view(view_from_world: Matrix, clip_from_view: Matrix, depsgraph: bpy.types.Depsgraph) -> ShellView:
    """Lit by the scene's strongest sun, or else by a headlight."""
    world_from_view, projection = np.linalg.inv(np.array(view_from_world)), np.array(clip_from_view)
    suns = [obj for obj in depsgraph.objects if obj.type == "LIGHT" and light_of(obj).type == "SUN"]
    sun = max(suns, key=lambda obj: typed(obj.data, bpy.types.SunLight).energy, default=None)
    light = np.array(sun.matrix_world)[:3, 2] if sun else world_from_view[:3, :3] @ _HEADLIGHT
    eye = world_from_view[:, 2 if projection[3, 3] else 3]
    return ShellView(projection @ np.array(view_from_world), eye, unit(light))


def _draw() -> None:
    context = bpy.context
    space, region = typed(context.space_data, bpy.types.SpaceView3D), present(context.region_data)
    if space.shading.type == "WIREFRAME":
        return
    depsgraph = context.evaluated_depsgraph_get()
    visible = [skin for skin in _groomed(depsgraph) if skin.visible_get(viewport=space)]
    # Shells write no depth, so the farthest animal goes first.
    for skin in sorted(visible, key=lambda obj: (region.view_matrix @ obj.matrix_world.translation).z):
        if fur := fur_of(skin, depsgraph):
            fur.draw(shell_view(region.view_matrix, region.window_matrix, depsgraph))


def preroll() -> float | None:
    """After a jump in time, evaluate the frames that the fur depends on. A timer; waits for a pause."""
    if _is_playing() or bpy.app.is_job_running("RENDER"):
        return _PREROLL_DELAY
    scene = bpy.context.scene
    frame, subframe, fps = scene.frame_current, scene.frame_subframe, scene.render.fps / scene.render.fps_base
    shown = {
        skin.session_uid for skin in _groomed(bpy.context.evaluated_depsgraph_get()) if skin.visible_get()
    }
    inexact = [fur for key, fur in _furs.items() if key in shown and not fur.simulation.is_exact(frame)]
    if inexact:
        for earlier in range(
            min(fur.simulation.preroll_frames(frame, fur.style, fps).start for fur in inexact), frame
        ):
            scene.frame_set(earlier)
        scene.frame_set(frame, subframe=subframe)
    return None


@persistent
def _frame_changed(scene: bpy.types.Scene, depsgraph: bpy.types.Depsgraph) -> None:
    if depsgraph.mode != "VIEWPORT" or History.is_reading:  # a render calls this from a thread of its own
        return
    _up_to_date.clear()
    for skin in _groomed(depsgraph):
        if skin.session_uid in _furs and skin.visible_get(view_layer=depsgraph.view_layer):
            fur_of(skin, depsgraph)
    if _furs and not bpy.app.timers.is_registered(preroll):
        bpy.app.timers.register(preroll, first_interval=_PREROLL_DELAY)


@persistent
def _scene_edited(scene: bpy.types.Scene, depsgraph: bpy.types.Depsgraph) -> None:
    if depsgraph.mode != "VIEWPORT":
        return
    _up_to_date.clear()
    if not _furs:
        return
    moved = [
        present(update.id)
        for update in depsgraph.updates
        if update.is_updated_transform or update.is_updated_geometry
    ]
    if moved and bpy.app.timers.is_registered(preroll):  # changing frames would undo a pose with no keys yet
        bpy.app.timers.unregister(preroll)
    moved_keys = {present(block.original).session_uid for block in moved}
    new_forces = depsgraph.id_type_updated("ACTION") or any(map(forces.is_wind, moved))
    recoloured = depsgraph.id_type_updated("MATERIAL") or depsgraph.id_type_updated("IMAGE")
    skins = {skin.session_uid: skin for skin in scene.objects if skin.session_uid in _furs}
    for key, fur in list(_furs.items()):
        if key not in skins or not settings_of(skins[key]).has_fur:
            del _furs[key]
            continue
        if key in moved_keys or new_forces:
            fur.invalidate("motion")
        if key in moved_keys or recoloured:
            _edited.add(key)
        if recoloured:
            fur.invalidate("colours")
        if key in moved_keys and skins[key].mode != "OBJECT":  # being painted or edited
            fur.invalidate("groups", "colours")


@persistent
def clear_caches(*_: object) -> None:
    for cache in (_furs, _up_to_date, _edited, problems):
        cache.clear()


@persistent
def _undone(*_: object) -> None:
    _up_to_date.clear()
    _edited.update(_furs)
    for fur in _furs.values():
        fur.invalidate("groups", "colours", "motion")


_HANDLERS = {
    "frame_change_post": _frame_changed,
    "depsgraph_update_post": _scene_edited,
    "load_post": clear_caches,
    "undo_post": _undone,
    "redo_post": _undone,
}


def register() -> None:
    for event, handler in _HANDLERS.items():
        getattr(bpy.app.handlers, event).append(handler)
    _draw_handles.append(bpy.types.SpaceView3D.draw_handler_add(_draw, (), "WINDOW", "POST_VIEW"))


def unregister() -> None:
    bpy.types.SpaceView3D.draw_handler_remove(_draw_handles.pop(), "WINDOW")
    for event, handler in _HANDLERS.items():
        getattr(bpy.app.handlers, event).remove(handler)
    if bpy.app.timers.is_registered(preroll):
        bpy.app.timers.unregister(preroll)
    clear_caches()
