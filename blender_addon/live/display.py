"""The scene's colour management as a 3D LUT. Blender applies none to what add-ons draw in a viewport."""

import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import bpy
import numpy as np

from ..scene.access import present
from ..scene.cycles import use_png
from ..scene.overrides import set_known

# Entry n of each axis is the linear value (2^(n / LUT_STEPS_PER_STOP) - 1) / LUT_TOE: 0 to 64, including 1.
LUT_SIZE, LUT_STEPS_PER_STOP, LUT_TOE = 57, 4, 255
_SETTINGS = ("view_transform", "look", "use_white_balance", "white_balance_temperature", "white_balance_tint")


@dataclass(frozen=True, eq=False)
class DisplayLut:
    key: tuple[object, ...]
    entries: np.ndarray  # (blue, green * LUT_SIZE + red, 4): display values, at gamma 1


def lut_key(scene: bpy.types.Scene) -> tuple[object, ...]:
    """What a LUT depends on. Exposure and gamma are left to the shader, since they can be animated."""
    view = scene.view_settings
    key = (scene.display_settings.display_device, *(getattr(view, name, None) for name in _SETTINGS))
    if not view.use_curve_mapping:
        return key
    mapping = present(view.curve_mapping)
    points = [[(*point.location[:], point.handle_type) for point in curve.points] for curve in mapping.curves]
    return *key, view.exposure, mapping.black_level[:], mapping.white_level[:], mapping.tone, points


def gain(scene: bpy.types.Scene) -> float:
    """The exposure as a factor. With curve mapping it is 1, because the LUT then includes the exposure."""
    return 1.0 if scene.view_settings.use_curve_mapping else 2**scene.view_settings.exposure


def bake_lut(scene: bpy.types.Scene) -> DisplayLut:
    """Passes the LUT's inputs through `save_render`. It adds data blocks, so no draw handler may call it."""
    axis = (2 ** (np.arange(LUT_SIZE) / LUT_STEPS_PER_STOP) - 1) / LUT_TOE
    blue, green, red = np.meshgrid(axis, axis, axis, indexing="ij")
    pixels = np.stack([red, green, blue, np.ones_like(red)], axis=-1).astype(np.float32).ravel()
    scene_copy = scene.copy()
    # The stubs mistype an image's `pixels`.
    linear_image: Any = bpy.data.images.new(
        ".Neural Pets", LUT_SIZE**2, LUT_SIZE, alpha=True, float_buffer=True
    )
    temporary: list[bpy.types.ID] = [scene_copy, linear_image]
    try:
        use_png(scene_copy, "16")
        set_known(scene_copy.render.image_settings, color_management="FOLLOW_SCENE", compression=0)
        scene_copy.render.dither_intensity, scene_copy.view_settings.gamma = 0, 1
        if not scene.view_settings.use_curve_mapping:
            scene_copy.view_settings.exposure = 0
        linear_image.pixels.foreach_set(pixels)
        with tempfile.TemporaryDirectory() as folder:
            path = str(Path(folder) / "table.png")
            linear_image.save_render(path, scene=scene_copy)
            display_image: Any = bpy.data.images.load(path)
            temporary.append(display_image)
            display_image.colorspace_settings.is_data = True
            display_image.pixels.foreach_get(pixels)
    finally:
        bpy.data.batch_remove(temporary)
    return DisplayLut(lut_key(scene), pixels.reshape(LUT_SIZE, LUT_SIZE**2, 4))
