"""Configuring Cycles, rendering, and saving the result."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import bpy
import numpy as np

from neuralpets_core.devices import CYCLES_DEVICE_VARIABLE, CYCLES_LABEL, announce_device
from neuralpets_core.errors import PetError
from neuralpets_core.formats.files import atomic_write, write_error

from .. import versions
from .overrides import set_known

_GPU_BACKENDS = ("OPTIX", "CUDA", "HIP", "METAL", "ONEAPI")


def use_cycles(scene: bpy.types.Scene) -> str:
    """Render with Cycles on the best device it has, and return that device's name."""
    set_known(scene.render, engine="CYCLES")
    name = None if os.environ.get(CYCLES_DEVICE_VARIABLE) == "cpu" else _enable_gpus()
    scene.cycles.device = "GPU" if name else "CPU"
    announce_device(f"{CYCLES_LABEL}: {name or 'CPU'}")
    return name or "CPU"


def _enable_gpus() -> str | None:
    preferences: Any = bpy.context.preferences.addons["cycles"].preferences
    built_in = {entry[0] for entry in preferences.get_device_types(bpy.context)}
    for backend in (backend for backend in _GPU_BACKENDS if backend in built_in):
        devices = preferences.get_devices_for_type(backend)
        if names := [device.name for device in devices if device.type == backend]:
            preferences.compute_device_type = backend
            for device in devices:
                device.use = device.type == backend
            return f"{', '.join(names)} ({backend})"
    return None


def use_plain_frames(scene: bpy.types.Scene, layer: bpy.types.ViewLayer) -> None:
    """Render the full frame of one view layer, over a transparent film, with no post-processing."""
    versions.disable_compositor(scene)
    set_known(scene.render, film_transparent=True, use_border=False, use_crop_to_border=False)
    set_known(scene.render, use_stamp=False, use_multiview=False, use_freestyle=False)
    set_known(scene.render, use_stamp_filename=False)  # OpenEXR cannot read metadata that is not UTF-8
    for other in scene.view_layers:
        other.use = other == layer


def filter_width(scene: bpy.types.Scene) -> float:
    """The width of the Blackman-Harris filter that blurs as much as the scene's pixel filter."""
    kind, width = scene.cycles.pixel_filter_type, scene.cycles.filter_width
    return {"BOX": 1.0, "GAUSSIAN": 0.9 * width}.get(kind, width)


def use_exr(scene: bpy.types.Scene) -> None:
    """Half RGBA, scene-linear and premultiplied."""
    output = scene.render.image_settings
    versions.set_image_format(output, "OPEN_EXR")
    set_known(output, color_mode="RGBA", color_depth="16", exr_codec="ZIP")


def use_png(scene: bpy.types.Scene, depth: str) -> None:
    versions.set_image_format(scene.render.image_settings, "PNG")
    set_known(scene.render.image_settings, color_mode="RGBA", color_depth=depth)


def render_still() -> None:
    """If it fails on the GPU, this render and the later ones use the processor."""
    scene = bpy.context.scene
    try:
        bpy.ops.render.render()
    except RuntimeError as error:
        reason = str(error).strip().removeprefix("Error: ").rstrip(".")
        if scene.render.engine != "CYCLES" or scene.cycles.device != "GPU":
            raise PetError(f"Cycles failed: {reason}. Check that Blender can render the scene.") from error
        warning = f"Cycles failed on the GPU ({reason}), and goes on with the processor."
        announce_device(f"{CYCLES_LABEL}: CPU", f"{warning} Update the graphics driver, or free its memory.")
        scene.cycles.device = "CPU"
        render_still()


@contextmanager
def saved_render(scene: bpy.types.Scene) -> Iterator[Path]:
    """The last render as a temporary file in the scene's output format."""
    image = next(image for image in bpy.data.images if image.type == "RENDER_RESULT")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / f"render{scene.render.file_extension}"
        try:
            image.save_render(str(path), scene=scene)
        except RuntimeError as error:
            raise write_error(path, OSError(str(error).strip().removeprefix("Error: "))) from error
        yield path


def save_render(scene: bpy.types.Scene, path: Path) -> None:
    """Python does the final write, because Blender does not say why one failed."""
    with saved_render(scene) as rendered, atomic_write(path) as scratch:
        scratch.write_bytes(rendered.read_bytes())


def load_exr(path: Path) -> np.ndarray:
    """(H, W, 4) float32, top row first."""
    image = bpy.data.images.load(str(path))
    try:
        return image_pixels(image)
    finally:
        bpy.data.images.remove(image)


def image_pixels(image: bpy.types.Image) -> np.ndarray:
    """(H, W, 4) float32, top row first."""
    values: Any = image.pixels  # the stubs take it for one float
    pixels = np.empty((image.size[1], image.size[0], 4), np.float32)
    values.foreach_get(pixels.reshape(-1))
    return pixels[::-1]
