"""The user's preferences, which say where the backend is. No .blend file has a say in that."""

from types import SimpleNamespace
from typing import Any

import bpy

from .link.locate import backend_command

ADDON = __package__ or ""  # bl_ext.<repository>.neuralpets as an extension
DEFAULTS: dict[str, Any] = {"backend": "", "device": "auto", "capture_pace": 1.0, "training_pace": 1.0}
_unsaved = SimpleNamespace(**DEFAULTS)


def preferences() -> Any:
    """The defaults, if a script registered the package without enabling it as an add-on."""
    addon = bpy.context.preferences.addons.get(ADDON)
    return (addon and addon.preferences) or _unsaved


def backend() -> list[str]:
    return backend_command(preferences().backend)


def blender_option() -> list[str]:
    """Has the backend use this very Blender, which can surely read what it saved."""
    return [f"--blender={bpy.app.binary_path}"] if bpy.app.binary_path else []
