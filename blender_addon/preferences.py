"""The user's preferences. They choose the backend program, so a .blend file cannot choose what is run."""

from dataclasses import dataclass
from typing import cast

import bpy

from .link.locate import backend_command

ADDON = __package__ or ""  # bl_ext.<repository>.neuralpets as an extension


@dataclass
class PreferenceValues:
    """The fields of `NeuralPetsPreferences`, with their defaults."""

    backend: str = ""
    device: str = "auto"
    capture_pace: float = 1.0
    training_pace: float = 1.0


_unsaved = PreferenceValues()


def preferences() -> PreferenceValues:
    """Falls back on the defaults if a script registered the package without enabling it as an add-on."""
    addon = bpy.context.preferences.addons.get(ADDON)
    return cast(PreferenceValues, addon.preferences) if addon and addon.preferences else _unsaved


def backend() -> list[str]:
    return backend_command(preferences().backend)


def blender_option() -> list[str]:
    """Makes the backend use the running Blender, which is sure to read the files that it saved."""
    return [f"--blender={bpy.app.binary_path}"] if bpy.app.binary_path else []
