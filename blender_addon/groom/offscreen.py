"""Drawing shells with no window, for tests, benchmarks and pictures."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import bpy
import gpu
import numpy as np
from gpu_extras.batch import batch_for_shader
from mathutils import Matrix

from ..scene.access import present
from .shell_shader import ShellView


def start_gpu() -> None:
    """With no window, Blender has no GPU context until something makes one, as a Workbench render does."""
    if hasattr(gpu, "init"):
        gpu.init()
        return
    scene = bpy.data.scenes.new("GPU Start")
    scene.camera = bpy.data.objects.new("GPU Start", bpy.data.cameras.new("GPU Start"))
    scene.render.engine = "BLENDER_WORKBENCH"  # type: ignore[assignment]  # the stubs list only Eevee
    present(scene.display).render_aa = "OFF"
    scene.render.resolution_x = scene.render.resolution_y = 4
    bpy.ops.render.render(scene=scene.name)
    bpy.data.batch_remove([scene.camera.data, scene.camera, scene])


class OffscreenTarget:
    def __init__(self, width: int, height: int) -> None:
        self._size = width, height
        self._textures = [
            gpu.types.GPUTexture(self._size, format=kind) for kind in ("RGBA16F", "DEPTH_COMPONENT32F")
        ]
        self._frame = gpu.types.GPUFrameBuffer(color_slots=self._textures[0], depth_slot=self._textures[1])

    @contextmanager
    def cleared(self) -> Iterator[None]:
        with self._frame.bind():
            gpu.state.depth_mask_set(True)
            self._frame.clear(color=(0, 0, 0, 0), depth=1.0)
            yield

    def finish(self) -> None:
        """Wait for the GPU, by asking for a pixel. Call it inside `cleared`."""
        self._frame.read_color(0, 0, 1, 1, 4, 0, "FLOAT")

    def pixels(self) -> np.ndarray:
        """Linear premultiplied RGBA, the bottom row first."""
        with self._frame.bind():
            pixels = self._frame.read_color(0, 0, *self._size, 4, 0, "FLOAT")
        pixels.dimensions = self._size[0] * self._size[1] * 4
        return np.array(pixels, np.float32).reshape(*self._size[::-1], 4)


def draw_solid(view: ShellView, points: np.ndarray, triangles: np.ndarray, colour: tuple[float, ...]) -> None:
    """An opaque surface that writes depth, as the viewport draws the scene before the fur."""
    shader = gpu.shader.from_builtin("UNIFORM_COLOR")
    content: Any = {"pos": points.astype(np.float32)}
    batch = batch_for_shader(shader, "TRIS", content, indices=triangles.astype(np.int32))
    gpu.state.depth_test_set("LESS_EQUAL")
    gpu.state.depth_mask_set(True)
    with gpu.matrix.push_pop(), gpu.matrix.push_pop_projection():
        gpu.matrix.load_identity()
        gpu.matrix.load_projection_matrix(Matrix(view.clip_from_world.tolist()))
        shader.uniform_float("color", colour)
        batch.draw(shader)
