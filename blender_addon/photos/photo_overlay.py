"""Draws the photo that is being marked over a viewport, with its landmarks and the guide."""

from pathlib import Path

import blf
import bpy
import gpu
import numpy as np
from gpu_extras.batch import batch_for_shader

from neuralpets_core.photos.guide import GUIDE_SIZE, STEPS, guide_image, guide_position, prompt
from neuralpets_core.photos.marking import Marking
from neuralpets_core.photos.orientation import stored_from_upright

from ..live.compositor import upload
from ..scene.access import present
from .loading import load_photo

_UNIT_QUAD = np.array([(0, 0), (1, 0), (0, 1), (1, 1)], np.float32)
_COLOURS = {"left": (0.25, 0.65, 1, 1), "right": (1, 0.45, 0.2, 1)}
_CENTRAL, _DARK = (1, 0.9, 0.25, 1), (0.1, 0.1, 0.1, 1)
_BANNER_HEIGHT = 64


def _draw_quad(corners: np.ndarray, colour: tuple[float, ...]) -> None:
    shader = gpu.shader.from_builtin("UNIFORM_COLOR")
    shader.uniform_float("color", colour)
    batch_for_shader(shader, "TRI_STRIP", {"pos": corners.tolist()}).draw(shader)


def _draw_texture(texture: gpu.types.GPUTexture, corners: np.ndarray, uv: np.ndarray) -> None:
    shader = gpu.shader.from_builtin("IMAGE")
    shader.bind()
    shader.uniform_sampler("image", texture)
    batch_for_shader(shader, "TRI_STRIP", {"pos": corners.tolist(), "texCoord": uv.tolist()}).draw(shader)


def _draw_landmark(position: np.ndarray, landmark: str, size: float) -> None:
    diamond = np.array([(0, -1), (1, 0), (-1, 0), (0, 1)])
    _draw_quad(position + diamond * (size + 2), _DARK)
    _draw_quad(position + diamond * size, _COLOURS.get(landmark.partition("_")[0], _CENTRAL))


def _draw_text(text: str, position: np.ndarray, size: float) -> None:
    blf.size(0, size)
    blf.color(0, 1, 1, 1, 1)
    blf.position(0, position[0], position[1], 0)
    blf.draw(0, text)


class PhotoViewer:
    """`rectangle` is the left, bottom, width and height of the part of the region that it may use."""

    def __init__(self, rectangle: tuple[int, int, int, int]) -> None:
        self._corner, self._extent = np.array(rectangle[:2], float), np.array(rectangle[2:], float)
        self._path: Path | None = None
        self._image: bpy.types.Image | None = None
        self._size, self._zoom = np.ones(2), 1.0
        self._origin: np.ndarray = np.zeros(2)

    def show(self, path: Path) -> None:
        if path == self._path:
            return
        self.close()
        self._image, self._orientation = load_photo(path)
        self._path = path
        self._size = np.array(self._image.size, float)[:: -1 if self._orientation > 4 else 1]
        free = self._extent - (0, _BANNER_HEIGHT)
        self._zoom = 0.97 * float((free / self._size).min())
        self._origin = self._corner + free / 2 - self._size * (1, -1) * self._zoom / 2

    def close(self) -> None:
        if self._image:
            bpy.data.images.remove(self._image)
        self._image = self._path = None

    def in_photo(self, mouse: tuple[int, int]) -> tuple[float, float] | None:
        x, y = position = (np.array(mouse) - self._origin) * (1, -1) / self._zoom
        return (float(x), float(y)) if ((position >= 0) & (position <= self._size)).all() else None

    def on_screen(self, pixels: np.ndarray | tuple[float, float]) -> np.ndarray:
        return self._origin + np.array(pixels) * (1, -1) * self._zoom

    def zoom(self, factor: float, mouse: tuple[int, int]) -> None:
        self._origin, self._zoom = mouse + (self._origin - mouse) * factor, self._zoom * factor

    def pan(self, x: int, y: int) -> None:
        self._origin += (x, y)

    def draw(self, marking: Marking) -> None:
        _draw_quad(_UNIT_QUAD * 1e5, _DARK)
        uv = stored_from_upright(_UNIT_QUAD, self._orientation) * (1, -1) + (0, 1)
        _draw_texture(
            gpu.texture.from_image(present(self._image)), self.on_screen(_UNIT_QUAD * self._size), uv
        )
        for landmark, position in marking.marks.items():
            _draw_landmark(self.on_screen(position), landmark, 9 if landmark == marking.landmark else 5)
        # The guide turns round for the right side, so that it always shows the side that is asked for.
        flip, guide = marking.landmark.startswith("right"), self._corner + 8
        _draw_texture(upload(guide_image()), guide + _UNIT_QUAD * GUIDE_SIZE, np.abs(_UNIT_QUAD - (flip, 0)))
        _draw_landmark(
            guide + np.abs(guide_position(marking.landmark) - (flip * GUIDE_SIZE[0], 0)), marking.landmark, 7
        )
        banner = self._corner + np.array([0, self._extent[1] - _BANNER_HEIGHT])
        _draw_quad(banner + _UNIT_QUAD * (self._extent[0], _BANNER_HEIGHT), _DARK)
        _draw_text(prompt(marking.landmark), banner + np.array([16, 34]), 22)
        count = f"landmark {marking.step + 1} of {len(STEPS)}. Left and right are the animal's own."
        _draw_text(
            f"{marking.path.name}, photo {marking.photo + 1} of {len(marking.photos)}, {count}",
            banner + np.array([16, 12]),
            13,
        )
