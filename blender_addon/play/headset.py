"""Draws the pets into each eye. It never waits: the latest frame is reprojected by its depth."""

from collections.abc import Sequence

import bpy
import gpu
import numpy as np
from gpu_extras.batch import batch_for_shader

from ..live.compositor import drawing_state
from ..live.overlay import overlay
from ..live.stream import PetFeed
from ..live.view import ViewportCamera

_VIEWPORT_ID = "headset"
_POINTER_COLOUR = (0.3, 0.7, 1.0, 1.0)


class Headset:
    def __init__(self) -> None:
        self.eyes: list[ViewportCamera | None] = [None, None]  # as last drawn: left, right
        self.feeds: list[PetFeed] = []
        self.pointers: Sequence[tuple[np.ndarray, np.ndarray]] = ()
        self._next_eye = 0  # Blender does not say which it draws, but OpenXR's views come left first
        self._in_window = False
        self._scene = bpy.context.scene  # the XR region's handlers are given no context

    def request_frames(self) -> None:
        """Call it from a timer, since it evaluates the scene. Both eyes share one request and one warp."""
        self._next_eye = 0  # timers run between frames
        left, right = self.eyes
        if left and right:
            self.feeds = overlay.mirrored = overlay.request_frames(_VIEWPORT_ID, [left, right])

    def draw(self, view: ViewportCamera, scene: bpy.types.Scene) -> None:
        """Draw the next eye into the bound framebuffer, after the scene."""
        eye, self._next_eye = self._next_eye, 1 - self._next_eye
        self.eyes[eye] = view
        overlay.draw(self.feeds, view, scene, eye)

    def set_in_window(self, inside: bool) -> None:
        """Set while a window's viewport draws: the mirror runs the XR handlers too, but is not an eye."""
        self._in_window = inside

    def draw_bound_eye(self) -> None:
        """A draw handler of the XR region."""
        matrices = gpu.matrix.get_model_view_matrix(), gpu.matrix.get_projection_matrix()
        width, height = gpu.state.viewport_get()[2:]
        if self.pointers:
            shader = gpu.shader.from_builtin("UNIFORM_COLOR")
            shader.uniform_float("color", _POINTER_COLOUR)
            with drawing_state("LESS_EQUAL"):
                batch_for_shader(shader, "LINES", {"pos": np.reshape(self.pointers, (-1, 3)).tolist()}).draw(
                    shader
                )
        if not self._in_window:
            self.draw(
                ViewportCamera(np.array(matrices[0]), np.array(matrices[1]), width, height), self._scene
            )

    def close(self) -> None:
        overlay.mirrored = []
        overlay.stream.drop(lambda key, feed: key[1] == _VIEWPORT_ID)
