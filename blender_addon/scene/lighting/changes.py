"""Records when each data block last changed, so that what was read from it can be kept until then."""

from collections.abc import Iterable

import bpy
from bpy.app.handlers import persistent

_clock = 1  # counts updates of the depsgraph
_reset_at = 1  # after undo or loading, anything may have changed
_changed_at: dict[int, int] = {}  # by session_uid, as are the next
_reshaped_at: dict[int, int] = {}


def now() -> int:
    return _clock


def changed_at(blocks: Iterable[bpy.types.ID | None]) -> int:
    """The time of the last change to any of them."""
    return max([_reset_at, *(_changed_at.get(block.original.session_uid, 0) for block in blocks if block)])


def reshaped_at(obj: bpy.types.Object) -> int:
    """The time of the last change to an object's geometry."""
    return max(_reset_at, _reshaped_at.get(obj.original.session_uid, 0))


def changed_since(time: int, ignored: set[int]) -> bool:
    """Whether anything has changed but the data blocks with these values of `session_uid`."""
    return time < _reset_at or (
        time < _clock and any(at > time and uid not in ignored for uid, at in _changed_at.items())
    )


@persistent
def _record(scene: bpy.types.Scene, depsgraph: bpy.types.Depsgraph) -> None:
    global _clock
    if depsgraph.mode != "VIEWPORT":  # a render calls this from a thread of its own
        return
    _clock += 1
    for update in depsgraph.updates:
        block = update.id
        if block is not None and not isinstance(block, bpy.types.Action | bpy.types.Armature | bpy.types.Key):
            _changed_at[block.original.session_uid] = _clock
            if update.is_updated_geometry:
                _reshaped_at[block.original.session_uid] = _clock


@persistent
def reset(*_: object) -> None:
    """Take everything as changed."""
    global _clock, _reset_at
    _reset_at = _clock = _clock + 1
    _changed_at.clear()
    _reshaped_at.clear()


_HANDLERS = {
    "depsgraph_update_post": _record,
    "frame_change_post": _record,
    "load_post": reset,
    "undo_post": reset,
    "redo_post": reset,
}


def start_recording() -> None:
    for event, handler in _HANDLERS.items():
        if handler not in (handlers := getattr(bpy.app.handlers, event)):
            handlers.insert(0, handler)  # other handlers may read the lighting
            reset()


def stop_recording() -> None:
    for event, handler in _HANDLERS.items():
        if handler in (handlers := getattr(bpy.app.handlers, event)):
            handlers.remove(handler)
