"""Draws the photo that is being marked over a viewport, with its landmarks and the guide."""

from pathlib import Path
from typing import Any

import blf
import bpy
import gpu
import numpy as np
from gpu_extras.batch import batch_for_shader

from neuralpets_core.errors import PetError
from neuralpets_core.photos.guide import GUIDE_SIZE, STEPS, guide_picture, guide_place, prompt
from neuralpets_core.photos.marking import Marking
from neuralpets_core.photos.orientation import exif_orientation, stored_from_upright

from ..live.compositor import upload

_SQUARE = np.array([(0, 0), (1, 0), (0, 1), (1, 1)], np.float32)
_COLOURS = {"left": (0.25, 0.65, 1, 1), "right": (1, 0.45, 0.2, 1)}
_CENTRAL, _DARK = (1, 0.9, 0.25, 1), (0.1, 0.1, 0.1, 1)
_BANNER = 64


def _fill(corners: np.ndarray, colour: tuple[float, ...]) -> None:
    shader = gpu.shader.from_builtin("UNIFORM_COLOR")
    shader.uniform_float("color", colour)
    batch_for_shader(shader, "TRI_STRIP", {"pos": corners.tolist()}).draw(shader)


def _picture(texture: Any, corners: np.ndarray, uv: np.ndarray) -> None:
    shader = gpu.shader.from_builtin("IMAGE")
    shader.bind()
    shader.uniform_sampler("image", texture)
    batch_for_shader(shader, "TRI_STRIP", {"pos": corners.tolist(), "texCoord": uv.tolist()}).draw(shader)


def _dot(place: np.ndarray, landmark: str, size: float) -> None:
    diamond = np.array([(0, -1), (1, 0), (-1, 0), (0, 1)])
    _fill(place + diamond * (size + 2), _DARK)
    _fill(place + diamond * size, _COLOURS.get(landmark.partition("_")[0], _CENTRAL))


def _text(text: str, place: np.ndarray, size: float) -> None:
    blf.size(0, size)
    blf.color(0, 1, 1, 1, 1)
    blf.position(0, place[0], place[1], 0)
    blf.draw(0, text)


class LightTable:
    """`room` is the left, bottom, width and height of the part of the region that it may use."""

    def __init__(self, room: tuple[int, int, int, int]) -> None:
        self._corner, self._room = np.array(room[:2], float), np.array(room[2:], float)
        self._path: Path | None = None
        self._image: Any = None
        self._size, self._zoom = np.ones(2), 1.0
        self._origin: np.ndarray = np.zeros(2)

    def show(self, path: Path) -> None:
        if path == self._path:
            return
        self.close()
        self._path, self._orientation = path, exif_orientation(path)
        try:
            self._image = bpy.data.images.load(str(path))
        except RuntimeError as error:
            raise PetError(f"Cannot read {path}. Save it again as JPEG or PNG.") from error
        if not self._image.size[0]:
            raise PetError(f"Cannot read {path}. Save it again as JPEG or PNG.")
        self._size = np.array(self._image.size, float)[:: -1 if self._orientation > 4 else 1]
        free = self._room - (0, _BANNER)
        self._zoom = 0.97 * float((free / self._size).min())
        self._origin = self._corner + free / 2 - self._size * (1, -1) * self._zoom / 2

    def close(self) -> None:
        if self._image:
            bpy.data.images.remove(self._image)
        self._image = self._path = None

    def in_photo(self, mouse: tuple[int, int]) -> tuple[float, float] | None:
        x, y = place = (np.array(mouse) - self._origin) * (1, -1) / self._zoom
        return (float(x), float(y)) if ((place >= 0) & (place <= self._size)).all() else None

    def on_screen(self, places: Any) -> np.ndarray:
        return self._origin + np.array(places) * (1, -1) * self._zoom

    def zoom(self, factor: float, mouse: tuple[int, int]) -> None:
        self._origin, self._zoom = mouse + (self._origin - mouse) * factor, self._zoom * factor

    def pan(self, x: int, y: int) -> None:
        self._origin += (x, y)

    def draw(self, marking: Marking) -> None:
        _fill(_SQUARE * 1e5, _DARK)
        uv = stored_from_upright(_SQUARE, self._orientation) * (1, -1) + (0, 1)
        _picture(gpu.texture.from_image(self._image), self.on_screen(_SQUARE * self._size), uv)
        for landmark, place in marking.marks.items():
            _dot(self.on_screen(place), landmark, 9 if landmark == marking.landmark else 5)
        # The guide turns round for the right side, so that it always shows the side that is asked for.
        flip, guide = marking.landmark.startswith("right"), self._corner + 8
        _picture(upload(guide_picture()), guide + _SQUARE * GUIDE_SIZE, np.abs(_SQUARE - (flip, 0)))
        _dot(guide + np.abs(guide_place(marking.landmark) - (flip * GUIDE_SIZE[0], 0)), marking.landmark, 7)
        banner = self._corner + np.array([0, self._room[1] - _BANNER])
        _fill(banner + _SQUARE * (self._room[0], _BANNER), _DARK)
        _text(prompt(marking.landmark), banner + np.array([16, 34]), 22)
        count = f"landmark {marking.step + 1} of {len(STEPS)}. Left and right are the animal's own."
        _text(
            f"{marking.path.name}, photo {marking.photo + 1} of {len(marking.photos)}, {count}",
            banner + np.array([16, 12]),
            13,
        )
