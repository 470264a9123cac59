"""Typed access to the property groups that `ui/settings.py` registers, which Blender's stubs do not know."""

from typing import Protocol

import bpy


class PetProperties(Protocol):
    path: str
    show: bool
    render: bool
    lighting: str
    output: str
    dataset: str
    preset: str
    views: int
    size: int
    samples: int
    steps: int
    resolution: int
    dynamics: bool
    swing: float
    skip_missing_files: bool


class SceneProperties(Protocol):
    frame_rate: int
    compare_samples: int
    shadow: str


class SessionProperties(Protocol):
    run_scripts: bool
    compare_mode: str
    wipe: float


def pet_properties(rig: bpy.types.Object) -> PetProperties:
    return rig.neuralpets  # type: ignore[attr-defined]


def scene_properties(scene: bpy.types.Scene) -> SceneProperties:
    return scene.neuralpets  # type: ignore[attr-defined]


def session_properties(window_manager: bpy.types.WindowManager) -> SessionProperties:
    return window_manager.neuralpets  # type: ignore[attr-defined]


def is_captured(action: bpy.types.Action) -> bool:
    """Whether a conversion takes poses from the action."""
    return action.neuralpets_capture  # type: ignore[attr-defined]
