"""Connects the overlay to Blender: draw handlers, a timer, and handlers for undo, load and save."""

import time
from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from typing import Any

import bpy
from bpy.app.handlers import persistent

from ..scene.access import present, typed
from ..scene.history import History
from ..scene.lighting import changes
from . import binding, compositor
from .bones import draw_bones
from .overlay import overlay
from .panoramas import panoramas
from .pets import LivePet
from .stream import PetFeed, RenderedFrame
from .view import ViewportCamera

_SECONDS_BETWEEN_SYNCS = 0.25
_SECONDS_WHILE_BUSY = 0.005
_LIGHTING_TYPES: tuple[Any, ...] = ("LIGHT", "WORLD", "MATERIAL", "NODETREE", "IMAGE", "SCENE")
_draw_handles: list[object] = []
_drawn_frames: dict[Hashable, list[RenderedFrame | None]] = {}  # by region: the frames that it shows
_paths_while_saving: list[binding.StoredPath] = []


@dataclass
class _TimerState:
    synced_at: float = 0.0
    status: object = None  # what the panels last showed
    is_idle: bool = False


_timer = _TimerState()


def view_areas() -> Iterator[bpy.types.Area]:
    for window in bpy.context.window_manager.windows:
        yield from (area for area in window.screen.areas if area.type == "VIEW_3D")


def redraw(*region_types: str) -> None:
    """Tag these types of region in every 3D View; all of them by default."""
    for area in view_areas():
        for region in area.regions:
            if not region_types or region.type in region_types:
                region.tag_redraw()


def is_playing() -> bool:
    windows = bpy.context.window_manager.windows
    return any(window.screen.is_animation_playing or window.screen.is_scrubbing for window in windows)


def _pets_in(context: bpy.types.Context) -> list[LivePet]:
    space, layer = typed(context.space_data, bpy.types.SpaceView3D), context.view_layer

    def is_shown(pet: LivePet) -> bool:
        if (rig := pet.rig) and layer.objects.get(rig.name) == rig:
            return not space.local_view or rig.local_view_get(space)
        return pet.may_be_instanced and not space.local_view

    return list(filter(is_shown, overlay.pets.values()))


def _request_frames(context: bpy.types.Context) -> tuple[list[PetFeed], ViewportCamera]:
    region = present(context.region)
    view = ViewportCamera.of_region(region, present(context.region_data))
    return overlay.mirrored or overlay.request_frames(region.as_pointer(), [view], _pets_in(context)), view


def _on_pre_view() -> None:
    """Request frames early, so that the backend renders them while Blender draws the scene."""
    if overlay.pets:
        _request_frames(bpy.context)


def _on_post_view() -> None:
    if not overlay.pets:
        return
    context = bpy.context
    feeds, view = _request_frames(context)
    if not overlay.mirrored:  # a headset must not be kept waiting
        overlay.stream.catch_up(feeds)
    overlay.draw(feeds, view, context.scene)
    region_id = present(context.region).as_pointer()
    _drawn_frames[region_id] = [feed.shown for feed in feeds]
    overlay.stream.drop(lambda key, feed: key[1] == region_id and feed not in feeds)
    space = typed(context.space_data, bpy.types.SpaceView3D)
    if space.overlay.show_overlays and space.overlay.show_bones and any(feed.shown for feed in feeds):
        for rig in (pet.rig for pet in _pets_in(context)):
            if rig and rig.show_in_front and rig.mode != "EDIT" and rig.visible_get(viewport=space):
                draw_bones(rig, context.evaluated_depsgraph_get())
    if overlay.stream.is_busy and _timer.is_idle:
        wake()


def sync() -> None:
    """Bring the overlay up to date with the scene now."""
    _timer.synced_at = time.monotonic()
    if overlay.sync(bpy.context.scene, bpy.context.view_layer):
        redraw()


def tick() -> float:
    overlay.stream.is_playing = is_playing()
    overlay.stream.pump()
    is_due = time.monotonic() - _timer.synced_at >= _SECONDS_BETWEEN_SYNCS
    if is_due and not bpy.app.is_job_running("RENDER"):  # a render reads the scene from a thread of its own
        sync()
        _redraw_changed_status()
    elif not bpy.app.is_job_running("RENDER") and overlay.fill_histories():
        redraw("WINDOW")
    _redraw_new_frames()
    connection = overlay.stream.supervisor.connection
    _timer.is_idle = not (overlay.stream.is_busy and connection and connection.device)
    return _SECONDS_BETWEEN_SYNCS if _timer.is_idle else _SECONDS_WHILE_BUSY


def _redraw_new_frames() -> None:
    regions = {r.as_pointer(): r for area in view_areas() for r in area.regions if r.type == "WINDOW"}
    for key, feed in overlay.stream.feeds.items():
        if key[1] in regions and feed.shown and feed.shown not in _drawn_frames.get(key[1], ()):
            regions[key[1]].tag_redraw()
    closed = set(_drawn_frames) - set(regions)  # closed, or in another workspace
    overlay.stream.drop(lambda key, feed: key[1] in closed)
    for pointer in closed:
        del _drawn_frames[pointer]


def _redraw_changed_status() -> None:
    supervisor = overlay.stream.supervisor
    status = (
        (supervisor.problem, supervisor.last_crash, supervisor.connection and supervisor.connection.device),
        panoramas.is_busy,
        [(overlay.problem_of(pet), pet.warning, pet.light_warnings) for pet in overlay.pets.values()],
        [feed.shown and feed.shown.seconds for feed in overlay.stream.feeds.values()],
    )
    if status != _timer.status:
        _timer.status = status
        redraw(*() if supervisor.problem else ["UI"])


def _restart_timer() -> None:
    """A sleeping timer cannot be woken early, so it is registered again."""
    if bpy.app.timers.is_registered(tick):
        bpy.app.timers.unregister(tick)
    bpy.app.timers.register(tick, persistent=True)


def wake() -> None:
    _timer.is_idle = False
    if not bpy.app.timers.is_registered(_restart_timer):
        bpy.app.timers.register(_restart_timer)


def settings_changed() -> None:
    _timer.synced_at = 0.0
    wake()


def restart_backend() -> None:
    overlay.stream.stop()
    overlay.pets.clear()
    settings_changed()


@persistent
def _on_depsgraph_update(scene: bpy.types.Scene, depsgraph: bpy.types.Depsgraph) -> None:
    if depsgraph.mode == "VIEWPORT" and not History.is_reading:
        overlay.scene_changed()
        if overlay.pets and any(map(depsgraph.id_type_updated, _LIGHTING_TYPES)):
            redraw("WINDOW")  # in Solid mode, Blender does not redraw for these
        moved = (
            update.id.original for update in depsgraph.updates if update.id and update.is_updated_transform
        )
        if depsgraph.id_type_updated("ACTION") or any(block.session_uid in overlay.pets for block in moved):
            overlay.animation_changed()


@persistent
def _on_frame_change(scene: bpy.types.Scene, depsgraph: bpy.types.Depsgraph) -> None:
    if depsgraph.mode == "VIEWPORT" and not History.is_reading:
        overlay.scene_changed()
        if any(pet.history for pet in overlay.pets.values()):
            wake()  # earlier poses cannot be evaluated inside a frame change handler


@persistent
def _on_undo(*_: object) -> None:
    overlay.data_replaced()
    settings_changed()


@persistent
def _on_load_pre(*_: object) -> None:
    overlay.clear()
    _drawn_frames.clear()


@persistent
def _on_save_pre(path: str, *_: object) -> None:
    """Save the source animal unhidden, so that the file opens correctly without the add-on."""
    overlay.show_source()
    _paths_while_saving[:] = binding.local_paths()
    binding.rebase(_paths_while_saving, path or bpy.data.filepath)


@persistent
def _on_save_post(*_: object) -> None:
    binding.rebase(_paths_while_saving, bpy.data.filepath)
    _paths_while_saving.clear()
    if overlay.pets:
        sync()


_HANDLERS = {
    "depsgraph_update_post": _on_depsgraph_update,
    "frame_change_post": _on_frame_change,
    "undo_post": _on_undo,
    "redo_post": _on_undo,
    "load_pre": _on_load_pre,
    "save_pre": _on_save_pre,
    "save_post": _on_save_post,
    "save_post_fail": _on_save_post,
}


def register() -> None:
    for event, handler in _HANDLERS.items():
        getattr(bpy.app.handlers, event).append(handler)
    for handler, stage in ((_on_pre_view, "PRE_VIEW"), (_on_post_view, "POST_VIEW")):
        _draw_handles.append(bpy.types.SpaceView3D.draw_handler_add(handler, (), "WINDOW", stage))
    _restart_timer()


def unregister() -> None:
    for timer in (tick, _restart_timer):
        if bpy.app.timers.is_registered(timer):
            bpy.app.timers.unregister(timer)
    while _draw_handles:
        bpy.types.SpaceView3D.draw_handler_remove(_draw_handles.pop(), "WINDOW")
    for event, handler in _HANDLERS.items():
        getattr(bpy.app.handlers, event).remove(handler)
    overlay.stream.stop()
    overlay.show_source()
    overlay.clear()
    changes.stop_recording()
    compositor.release()
