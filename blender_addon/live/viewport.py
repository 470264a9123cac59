"""Ties the overlay to Blender: draw handlers, a timer, and the events of the file."""

import time
from collections.abc import Iterator
from typing import Any

import bpy
from bpy.app.handlers import persistent

from ..scene.history import History
from . import binding
from . import compositor as painter
from .bones import draw_bones
from .overlay import overlay
from .pets import LivePet
from .stream import PetFeed
from .view import ViewportCamera

_SECONDS_BETWEEN_SYNCS = 0.25
_SECONDS_WHILE_BUSY = 0.005
_draw_handles: list[Any] = []
_painted: dict[Any, list[object]] = {}  # by region: the frames that it shows
_paths_while_saving: list[Any] = []
_last: dict[str, Any] = {"sync": 0.0, "status": None}


def view_areas() -> Iterator[Any]:
    for window in bpy.context.window_manager.windows:
        yield from (area for area in window.screen.areas if area.type == "VIEW_3D")


def redraw(*kinds: str) -> None:
    """Tag these kinds of region in every 3D View; all of them by default."""
    for area in view_areas():
        for region in area.regions:
            if not kinds or region.type in kinds:
                region.tag_redraw()


def is_playing() -> bool:
    windows = bpy.context.window_manager.windows
    return any(window.screen.is_animation_playing or window.screen.is_scrubbing for window in windows)


def _pets_in(context: Any) -> list[LivePet]:
    space, layer = context.space_data, context.view_layer
    rigs = ((pet, pet.rig) for pet in overlay.pets.values())
    return [
        pet
        for pet, rig in rigs
        if rig and layer.objects.get(rig.name) and (not space.local_view or rig.local_view_get(space))
    ]


def _ask(context: Any) -> tuple[list[PetFeed], ViewportCamera]:
    view = ViewportCamera.of_region(context.region, context.region_data)
    return overlay.mirrored or overlay.ask(context.region.as_pointer(), [view], _pets_in(context)), view


def _before_scene() -> None:
    """The backend draws the pet while Blender draws the rest."""
    if overlay.pets:
        _ask(bpy.context)


def _after_scene() -> None:
    if not overlay.pets:
        return
    context: Any = bpy.context
    feeds, view = _ask(context)
    if not overlay.mirrored:  # a headset must not be kept waiting
        overlay.stream.catch_up(feeds)
    overlay.draw(feeds, view, context.scene)
    place = context.region.as_pointer()
    _painted[place] = [feed.shown for feed in feeds]
    overlay.stream.drop(lambda key, feed: key[1] == place and feed not in feeds)
    space = context.space_data
    if space.overlay.show_overlays and space.overlay.show_bones and any(feed.shown for feed in feeds):
        for rig in (pet.rig for pet in _pets_in(context)):
            if rig.show_in_front and rig.mode != "EDIT" and rig.visible_get(viewport=space):
                draw_bones(rig, context.evaluated_depsgraph_get())
    if overlay.stream.is_busy and _last.get("is_idle"):
        wake()


def sync() -> None:
    """Bring the overlay up to date with the scene now."""
    _last["sync"] = time.monotonic()
    if overlay.sync(bpy.context.scene, bpy.context.view_layer):
        redraw()


def tick() -> float:
    overlay.stream.is_playing = is_playing()
    overlay.stream.pump()
    is_due = time.monotonic() - _last["sync"] >= _SECONDS_BETWEEN_SYNCS
    if is_due and not bpy.app.is_job_running("RENDER"):  # a render reads the scene from a thread of its own
        sync()
        _show_status()
    elif not bpy.app.is_job_running("RENDER") and overlay.recall():
        redraw("WINDOW")
    _show_arrivals()
    connection = overlay.stream.keeper.connection
    _last["is_idle"] = not (overlay.stream.is_busy and connection and connection.device)
    return _SECONDS_BETWEEN_SYNCS if _last["is_idle"] else _SECONDS_WHILE_BUSY


def _show_arrivals() -> None:
    regions = {r.as_pointer(): r for area in view_areas() for r in area.regions if r.type == "WINDOW"}
    for key, feed in overlay.stream.feeds.items():
        if key[1] in regions and feed.shown and feed.shown not in _painted.get(key[1], ()):
            regions[key[1]].tag_redraw()
    gone = set(_painted) - set(regions)  # closed, or in another workspace
    overlay.stream.drop(lambda key, feed: key[1] in gone)
    for pointer in gone:
        del _painted[pointer]


def _show_status() -> None:
    keeper = overlay.stream.keeper
    status = (
        (keeper.problem, keeper.last_death, keeper.connection and keeper.connection.device),
        [(overlay.problem_of(pet), pet.warning) for pet in overlay.pets.values()],
        [feed.shown and feed.shown.seconds for feed in overlay.stream.feeds.values()],
    )
    if status != _last["status"]:
        _last["status"] = status
        redraw(*() if keeper.problem else ["UI"])


def _soon() -> None:
    """Timers have no way to be hurried, so this one replaces the sleeping one."""
    if bpy.app.timers.is_registered(tick):
        bpy.app.timers.unregister(tick)
    bpy.app.timers.register(tick, persistent=True)


def wake() -> None:
    _last["is_idle"] = False
    if not bpy.app.timers.is_registered(_soon):
        bpy.app.timers.register(_soon)


def settings_changed() -> None:
    _last["sync"] = 0.0
    wake()


def restart_backend() -> None:
    overlay.stream.stop()
    overlay.pets.clear()
    settings_changed()


@persistent
def _scene_changed(scene: Any, graph: Any) -> None:
    if graph.mode == "VIEWPORT" and not History.is_reading:
        overlay.scene_changed()
        moved = (each.id.original for each in graph.updates if each.is_updated_transform)
        if graph.id_type_updated("ACTION") or any(found.session_uid in overlay.pets for found in moved):
            overlay.animation_changed()


@persistent
def _frame_changed(scene: Any, graph: Any) -> None:
    if graph.mode == "VIEWPORT" and not History.is_reading:
        overlay.scene_changed()
        if any(pet.history for pet in overlay.pets.values()):
            wake()  # the past cannot be read from inside a frame change


@persistent
def _undone(*_: Any) -> None:
    overlay.data_replaced()
    settings_changed()


@persistent
def _loading(*_: Any) -> None:
    overlay.forget()
    _painted.clear()


@persistent
def _saving(path: str, *_: Any) -> None:
    """The file gets the animal as the artist left it, so that it opens right without the add-on."""
    overlay.show_source()
    _paths_while_saving[:] = binding.own_paths()
    binding.rebase(_paths_while_saving, path or bpy.data.filepath)


@persistent
def _saved(*_: Any) -> None:
    binding.rebase(_paths_while_saving, bpy.data.filepath)
    _paths_while_saving.clear()
    if overlay.pets:
        sync()


_HANDLERS = {
    "depsgraph_update_post": _scene_changed,
    "frame_change_post": _frame_changed,
    "undo_post": _undone,
    "redo_post": _undone,
    "load_pre": _loading,
    "save_pre": _saving,
    "save_post": _saved,
    "save_post_fail": _saved,
}


def register() -> None:
    for event, handler in _HANDLERS.items():
        getattr(bpy.app.handlers, event).append(handler)
    for handler, moment in ((_before_scene, "PRE_VIEW"), (_after_scene, "POST_VIEW")):
        _draw_handles.append(bpy.types.SpaceView3D.draw_handler_add(handler, (), "WINDOW", moment))
    _soon()


def unregister() -> None:
    for timer in (tick, _soon):
        if bpy.app.timers.is_registered(timer):
            bpy.app.timers.unregister(timer)
    while _draw_handles:
        bpy.types.SpaceView3D.draw_handler_remove(_draw_handles.pop(), "WINDOW")
    for event, handler in _HANDLERS.items():
        getattr(bpy.app.handlers, event).remove(handler)
    overlay.stream.stop()
    overlay.show_source()
    overlay.forget()
    painter.release()
