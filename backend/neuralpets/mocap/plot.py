"""The report's picture: the error of each keypoint in each camera, and of each camera over time."""

import numpy as np
from PIL import Image, ImageDraw

from .tracks import Tracks

_CELL, _LABELS, _CHART = (62, 20), 150, (620, 130)
_SHADES = np.array([(225, 245, 225), (255, 235, 150), (235, 105, 90)])


def finite_medians(pixel_errors: np.ndarray, axis: int | tuple[int, ...]) -> np.ndarray:
    """NaN where there is nothing to take one of."""
    return np.ma.median(np.ma.masked_invalid(pixel_errors), axis=axis).filled(np.nan)


def error_plot(tracks: Tracks, pixel_errors: np.ndarray) -> Image.Image:
    table, scale = finite_medians(pixel_errors, 1), 4 * float(np.nanmedian(pixel_errors))
    left = _LABELS + _CELL[0] * len(table) + 50
    rows = max(_CELL[1] * (len(tracks.names) + 1), _CHART[1] * len(table))
    image = Image.new("RGB", (left + _CHART[0] + 20, rows + 70), "white")
    draw = ImageDraw.Draw(image)
    draw.text((10, 8), "Median reprojection error, in pixels", "black", font_size=16)
    for keypoint, name in enumerate(tracks.names):
        draw.text((10, 63 + keypoint * _CELL[1]), name[:22], "black", font_size=13)
    for view, (camera, errors, series) in enumerate(
        zip(tracks.cameras, table, finite_medians(pixel_errors, 2), strict=True)
    ):
        x = _LABELS + view * _CELL[0]
        draw.text((x + 6, 42), camera.name[:8], "black", font_size=13)
        for keypoint in np.flatnonzero(np.isfinite(errors)).tolist():
            y, shade = (
                60 + keypoint * _CELL[1],
                (np.interp(errors[keypoint] / scale, (0.2, 0.5, 1), c) for c in _SHADES.T),
            )
            draw.rectangle([x, y, x + _CELL[0] - 2, y + _CELL[1] - 2], tuple(map(int, shade)))
            draw.text((x + 6, y + 3), f"{errors[keypoint]:.1f}", "black", font_size=13)
        top, floor = 40 + view * _CHART[1], 20 + (view + 1) * _CHART[1]
        draw.rectangle([left, top, left + _CHART[0], floor], outline="gray")
        frames = np.flatnonzero(np.isfinite(series))
        xs, ys = (
            left + frames * _CHART[0] / len(series),
            floor - (series[frames] / scale).clip(0, 1) * (floor - top),
        )
        for x, y in zip(xs.tolist(), ys.tolist(), strict=True):
            draw.line([x, y, x, floor], (70, 120, 190), max(round(_CHART[0] / len(series)), 1))
        draw.text((left + 6, top + 3), camera.name, "black", font_size=13)
        for y, value in ((top, scale), (floor - 13, 0)):
            draw.text((left - 4, y), f"{value:.0f}", "black", font_size=12, anchor="ra")
    last = tracks.first_frame + pixel_errors.shape[1] - 1
    draw.text((left, 8), f"By frame, from {tracks.first_frame} to {last}", "black", font_size=16)
    return image
