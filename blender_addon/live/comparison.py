"""Showing a Cycles picture against the pet's, over a viewport."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import blf
import bpy
import numpy as np

from .compositor import OVERLAY_GAMMA, draw_card, drawing_state, upload

MODES = {"WIPE": "Wipe", "SIDE_BY_SIDE": "Side by Side", "DIFFERENCE": "Difference"}
DIFFERENCE_GAIN = 4
_BACKDROP = 0.24
_Rectangle = tuple[float, float, float, float]  # left, bottom, width, height


def _load_png(path: Path) -> np.ndarray:
    """Straight display values over the backdrop, top row first."""
    image: Any = bpy.data.images.load(str(path))
    try:
        image.colorspace_settings.is_data, image.alpha_mode = True, "CHANNEL_PACKED"
        rgba = np.empty((image.size[1], image.size[0], 4), np.float32)
        image.pixels.foreach_get(rgba.reshape(-1))
    finally:
        bpy.data.images.remove(image)
    alpha = rgba[::-1, :, 3:]
    light = rgba[::-1, :, :3] ** OVERLAY_GAMMA * alpha + _BACKDROP**OVERLAY_GAMMA * (1 - alpha)
    return light ** (1 / OVERLAY_GAMMA)


@dataclass(eq=False)
class Comparison:
    pictures: dict[str, np.ndarray]  # cycles, pet and difference: (H, W, 3)
    figures: dict[str, Any]  # from `neuralpets compare --json`
    _textures: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def load(cls, figures: dict[str, Any]) -> "Comparison":
        pictures = {name: _load_png(Path(figures[f"{name}_picture"])) for name in ("cycles", "pet")}
        difference = np.abs(pictures["cycles"] - pictures["pet"]) * DIFFERENCE_GAIN
        return cls(pictures | {"difference": difference.clip(0, 1)}, figures)

    @property
    def scores(self) -> str:
        return "PSNR {psnr:.1f} dB, on the animal {psnr_animal:.1f} dB, SSIM {ssim:.3f}".format(
            **self.figures
        )

    @property
    def times(self) -> tuple[str, str]:
        return (
            "Cycles: {cycles_seconds:.1f} s, {samples} samples".format(**self.figures),
            f"Pet: {self.figures['pet_seconds'] * 1000:.0f} ms",
        )

    def fitted(self, room: _Rectangle) -> _Rectangle:
        """Where the picture goes: pixel for pixel in the middle, or smaller if it has to be."""
        height, width = self.pictures["pet"].shape[:2]
        scale = min(1, room[2] / width, room[3] / height)
        width, height = round(width * scale), round(height * scale)
        return room[0] + (room[2] - width) // 2, room[1] + (room[3] - height) // 2, width, height

    def draw(self, size: tuple[int, int], room: _Rectangle, mode: str, wipe: float) -> None:
        """Covers a framebuffer of `size`. `room` is the part that no toolbar or sidebar lies over."""
        left, bottom, width, height = room
        with drawing_state("NONE"):
            _fill(size, (0, 0, *size), 0.0 if mode == "DIFFERENCE" else _BACKDROP)
            if mode == "SIDE_BY_SIDE":
                self._picture("cycles", size, self.fitted((left, bottom, width // 2, height)))
                self._picture("pet", size, self.fitted((left + width // 2, bottom, width // 2, height)))
            elif mode == "DIFFERENCE":
                self._picture("difference", size, self.fitted(room))
            else:
                place = self.fitted(room)
                self._picture("cycles", size, place)
                self._picture("pet", size, place, from_share=wipe)
                middle = round(place[0] + wipe * place[2])
                _fill(size, (middle - 1, place[1], 2, place[3]), 1.0)
                _fill(size, (middle - 5, place[1] - 24, 10, 24), 1.0)

    def draw_captions(self, room: _Rectangle, mode: str) -> None:
        left, bottom, width, height = room
        line = 26 * bpy.context.preferences.system.ui_scale
        if mode == "DIFFERENCE":
            _caption(f"Difference, times {DIFFERENCE_GAIN}", left + width / 2, bottom + height - 2 * line)
        else:
            for text, share in zip(self.times, (0.25, 0.75), strict=True):
                _caption(text, left + share * width, bottom + height - 2 * line)
        _caption(self.scores, left + width / 2, bottom + line)

    def _picture(self, name: str, size: tuple[int, int], place: _Rectangle, from_share: float = 0.0) -> None:
        height, width = self.pictures[name].shape[:2]
        if name not in self._textures:
            self._textures[name] = upload(
                np.pad(self.pictures[name], ((0, 0), (0, 0), (0, 1)), constant_values=1)
            )
        texture = self._textures[name]
        draw_card(
            texture,
            texture,
            None,
            _placed((width, height), place, size),
            first_column=from_share * width,
            hard_rim=1,
        )


def _placed(picture: tuple[int, int], place: _Rectangle, size: tuple[int, int]) -> np.ndarray:
    left, bottom, width, height = place
    clip_from_picture = np.diag([2 * width / picture[0] / size[0], -2 * height / picture[1] / size[1], 0, 1])
    clip_from_picture[:2, 3] = 2 * left / size[0] - 1, 2 * (bottom + height) / size[1] - 1
    return clip_from_picture


def _fill(size: tuple[int, int], place: _Rectangle, grey: float) -> None:
    texture = upload(np.array([[(grey, grey, grey, 1)]], np.float32))
    draw_card(texture, texture, None, _placed((1, 1), place, size), hard_rim=1)


def _caption(text: str, middle: float, bottom: float) -> None:
    blf.size(0, 15 * bpy.context.preferences.system.ui_scale)
    blf.color(0, 1, 1, 1, 1)
    blf.position(0, round(middle - blf.dimensions(0, text)[0] / 2), round(bottom), 0)
    blf.draw(0, text)
