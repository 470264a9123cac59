"""The scene's colour management as a table. Blender applies none to what an add-on draws in a viewport."""

import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import bpy
import numpy as np

from ..scene.cycles import use_png
from ..scene.overrides import set_known

# Node n of each axis is the linear value (2^(n / NODES_PER_STOP) - 1) / TOE: 0 to 64, with a node at 1.
NODES, NODES_PER_STOP, TOE = 57, 4, 255
_SETTINGS = ("view_transform", "look", "use_white_balance", "white_balance_temperature", "white_balance_tint")


@dataclass(frozen=True, eq=False)
class DisplayTable:
    key: tuple[Any, ...]
    entries: np.ndarray  # (blue, green * NODES + red, 4): display values, at gamma 1


def table_key(scene: Any) -> tuple[Any, ...]:
    """What a table depends on. Exposure and gamma are left to the shader, since they can be animated."""
    view = scene.view_settings
    key = (scene.display_settings.display_device, *(getattr(view, name, None) for name in _SETTINGS))
    if not view.use_curve_mapping:
        return key
    mapping = view.curve_mapping
    points = [[(*point.location, point.handle_type) for point in curve.points] for curve in mapping.curves]
    return *key, view.exposure, mapping.black_level[:], mapping.white_level[:], mapping.tone, points


def gain(scene: Any) -> float:
    """Curves come before the exposure, so with them the table holds the exposure too."""
    return 1.0 if scene.view_settings.use_curve_mapping else 2**scene.view_settings.exposure


def bake_table(scene: Any) -> DisplayTable:
    """Saves a picture of all the nodes as a render of the scene. Not for a draw handler: it adds data."""
    axis = (2 ** (np.arange(NODES) / NODES_PER_STOP) - 1) / TOE
    blue, green, red = np.meshgrid(axis, axis, axis, indexing="ij")
    pixels = np.stack([red, green, blue, np.ones_like(red)], axis=-1).astype(np.float32).ravel()
    darkroom = scene.copy()
    linear: Any = bpy.data.images.new(".Neural Pets", NODES**2, NODES, alpha=True, float_buffer=True)
    made = [darkroom, linear]
    try:
        use_png(darkroom, "16")
        set_known(darkroom.render.image_settings, color_management="FOLLOW_SCENE", compression=0)
        darkroom.render.dither_intensity, darkroom.view_settings.gamma = 0, 1
        if not scene.view_settings.use_curve_mapping:
            darkroom.view_settings.exposure = 0
        linear.pixels.foreach_set(pixels)
        with tempfile.TemporaryDirectory() as folder:
            path = str(Path(folder) / "table.png")
            linear.save_render(path, scene=darkroom)
            developed: Any = bpy.data.images.load(path)
            made.append(developed)
            developed.colorspace_settings.is_data = True
            developed.pixels.foreach_get(pixels)
    finally:
        bpy.data.batch_remove(made)
    return DisplayTable(table_key(scene), pixels.reshape(NODES, NODES**2, 4))
