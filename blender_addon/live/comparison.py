"""Draws a Cycles render and the pet's render over a viewport, for comparison."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import blf
import bpy
import gpu
import numpy as np

from .compositor import OVERLAY_GAMMA, draw_quad, drawing_state, upload

MODES = {"WIPE": "Wipe", "SIDE_BY_SIDE": "Side by Side", "DIFFERENCE": "Difference"}
DIFFERENCE_GAIN = 4
_BACKDROP = 0.24
Rectangle = tuple[float, float, float, float]  # left, bottom, width, height


def _load_png(path: Path) -> np.ndarray:
    """The image composited over the backdrop, as display values, top row first."""
    image: Any = bpy.data.images.load(str(path))  # the stubs mistype `pixels`
    try:
        image.colorspace_settings.is_data, image.alpha_mode = True, "CHANNEL_PACKED"
        rgba = np.empty((image.size[1], image.size[0], 4), np.float32)
        image.pixels.foreach_get(rgba.reshape(-1))
    finally:
        bpy.data.images.remove(image)
    alpha = rgba[::-1, :, 3:]
    linear = rgba[::-1, :, :3] ** OVERLAY_GAMMA * alpha + _BACKDROP**OVERLAY_GAMMA * (1 - alpha)
    return linear ** (1 / OVERLAY_GAMMA)


@dataclass(eq=False)
class Comparison:
    pictures: dict[str, np.ndarray]  # cycles, pet and difference: (H, W, 3)
    results: dict[str, Any]  # from `neuralpets compare --json`
    _textures: dict[str, gpu.types.GPUTexture] = field(default_factory=dict)

    @classmethod
    def load(cls, results: dict[str, Any]) -> "Comparison":
        pictures = {name: _load_png(Path(results[f"{name}_picture"])) for name in ("cycles", "pet")}
        difference = np.abs(pictures["cycles"] - pictures["pet"]) * DIFFERENCE_GAIN
        return cls(pictures | {"difference": difference.clip(0, 1)}, results)

    @property
    def scores(self) -> str:
        return "PSNR {psnr:.1f} dB, on the animal {psnr_animal:.1f} dB, SSIM {ssim:.3f}".format(
            **self.results
        )

    @property
    def times(self) -> tuple[str, str]:
        return (
            "Cycles: {cycles_seconds:.1f} s, {samples} samples".format(**self.results),
            f"Pet: {self.results['pet_seconds'] * 1000:.0f} ms",
        )

    def fit_in(self, bounds: Rectangle) -> Rectangle:
        """The picture's rectangle: centred at its own size, or scaled down to fit."""
        height, width = self.pictures["pet"].shape[:2]
        scale = min(1, bounds[2] / width, bounds[3] / height)
        width, height = round(width * scale), round(height * scale)
        return bounds[0] + (bounds[2] - width) // 2, bounds[1] + (bounds[3] - height) // 2, width, height

    def draw(self, size: tuple[int, int], bounds: Rectangle, mode: str, wipe: float) -> None:
        """Covers a framebuffer of `size`. `bounds` is the part that no toolbar or sidebar lies over."""
        left, bottom, width, height = bounds
        with drawing_state("NONE"):
            _fill(size, (0, 0, *size), 0.0 if mode == "DIFFERENCE" else _BACKDROP)
            if mode == "SIDE_BY_SIDE":
                self._draw_picture("cycles", size, self.fit_in((left, bottom, width // 2, height)))
                self._draw_picture("pet", size, self.fit_in((left + width // 2, bottom, width // 2, height)))
            elif mode == "DIFFERENCE":
                self._draw_picture("difference", size, self.fit_in(bounds))
            else:
                rectangle = self.fit_in(bounds)
                self._draw_picture("cycles", size, rectangle)
                self._draw_picture("pet", size, rectangle, from_fraction=wipe)
                centre_x = round(rectangle[0] + wipe * rectangle[2])
                _fill(size, (centre_x - 1, rectangle[1], 2, rectangle[3]), 1.0)
                _fill(size, (centre_x - 5, rectangle[1] - 24, 10, 24), 1.0)

    def draw_captions(self, bounds: Rectangle, mode: str) -> None:
        left, bottom, width, height = bounds
        line = 26 * bpy.context.preferences.system.ui_scale
        if mode == "DIFFERENCE":
            _draw_caption(
                f"Difference, times {DIFFERENCE_GAIN}", left + width / 2, bottom + height - 2 * line
            )
        else:
            for text, fraction in zip(self.times, (0.25, 0.75), strict=True):
                _draw_caption(text, left + fraction * width, bottom + height - 2 * line)
        _draw_caption(self.scores, left + width / 2, bottom + line)

    def _draw_picture(
        self, name: str, size: tuple[int, int], rectangle: Rectangle, from_fraction: float = 0.0
    ) -> None:
        height, width = self.pictures[name].shape[:2]
        if name not in self._textures:
            self._textures[name] = upload(
                np.pad(self.pictures[name], ((0, 0), (0, 0), (0, 1)), constant_values=1)
            )
        texture = self._textures[name]
        draw_quad(
            texture,
            texture,
            None,
            _clip_from_picture((width, height), rectangle, size),
            first_column=from_fraction * width,
            clamp_edges=1,
        )


def _clip_from_picture(picture: tuple[int, int], rectangle: Rectangle, size: tuple[int, int]) -> np.ndarray:
    left, bottom, width, height = rectangle
    clip_from_picture = np.diag([2 * width / picture[0] / size[0], -2 * height / picture[1] / size[1], 0, 1])
    clip_from_picture[:2, 3] = 2 * left / size[0] - 1, 2 * (bottom + height) / size[1] - 1
    return clip_from_picture


def _fill(size: tuple[int, int], rectangle: Rectangle, grey: float) -> None:
    texture = upload(np.array([[(grey, grey, grey, 1)]], np.float32))
    draw_quad(texture, texture, None, _clip_from_picture((1, 1), rectangle, size), clamp_edges=1)


def _draw_caption(text: str, centre_x: float, bottom: float) -> None:
    blf.size(0, 15 * bpy.context.preferences.system.ui_scale)
    blf.color(0, 1, 1, 1, 1)
    blf.position(0, round(centre_x - blf.dimensions(0, text)[0] / 2), round(bottom), 0)
    blf.draw(0, text)
