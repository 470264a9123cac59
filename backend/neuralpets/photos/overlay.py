"""A picture of how well the animal fits a photo."""

import numpy as np
from PIL import Image, ImageDraw
from scipy import ndimage

from neuralpets_core.geometry.mesh import vertex_normals
from neuralpets_core.geometry.raster import clay, rasterise
from neuralpets_core.geometry.vectors import unit

from .align import Alignment

_SIDE = 900


def overlay(fit: Alignment, photo: int) -> Image.Image:
    """The mesh over the photo, the mask's edge in green, and a line from each red landmark to the mesh's."""
    sight, triangles, vertices = fit.sights[photo], fit.body.triangles, fit.vertices(photo)
    scale = _SIDE / max(sight.photo.size)
    size = max(round(sight.photo.size[0] * scale), 1), max(round(sight.photo.size[1] * scale), 1)
    rgb = np.array(Image.fromarray(sight.photo.rgb).resize(size))
    pixels = sight.project(vertices, fit.numbers[photo]) * scale
    found = rasterise(pixels[triangles], *size, vertices[triangles, 1])
    light, flat = clay(unit(found.blend(vertex_normals(vertices, triangles)[triangles]))), rgb.reshape(-1, 3)
    flat[found.pixels] = 0.25 * flat[found.pixels] + 0.75 * light[:, None] * (190, 215, 255)
    if sight.photo.mask is not None:
        mask = np.array(Image.fromarray(sight.photo.mask).resize(size))
        rgb[mask & ~ndimage.binary_erosion(mask, iterations=2, border_value=1)] = (0, 230, 0)
    picture = Image.fromarray(rgb)
    draw, places = ImageDraw.Draw(picture), sight.photo.places * scale
    misses = sight.landmark_misses(fit.body, fit.posed(photo), fit.numbers[[photo]])[0] * scale
    for (x, y), (dx, dy) in zip(places.tolist(), misses.tolist(), strict=True):
        draw.line([x, y, x + dx, y + dy], "yellow", 2)
        draw.ellipse([x - 3, y - 3, x + 3, y + 3], "red")
    return picture
