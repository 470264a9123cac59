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
    terms, triangles, vertices = fit.terms_by_photo[photo], fit.body.triangles, fit.vertices(photo)
    scale = _SIDE / max(terms.photo.size)
    size = max(round(terms.photo.size[0] * scale), 1), max(round(terms.photo.size[1] * scale), 1)
    rgb = np.array(Image.fromarray(terms.photo.rgb).resize(size))
    pixels = terms.project(vertices, fit.parameters[photo]) * scale
    fragments = rasterise(pixels[triangles], *size, vertices[triangles, 1])
    light, flat = (
        clay(unit(fragments.blend(vertex_normals(vertices, triangles)[triangles]))),
        rgb.reshape(-1, 3),
    )
    flat[fragments.pixels] = 0.25 * flat[fragments.pixels] + 0.75 * light[:, None] * (190, 215, 255)
    if terms.photo.mask is not None:
        mask = np.array(Image.fromarray(terms.photo.mask).resize(size))
        rgb[mask & ~ndimage.binary_erosion(mask, iterations=2, border_value=1)] = (0, 230, 0)
    image = Image.fromarray(rgb)
    draw, places = ImageDraw.Draw(image), terms.photo.places * scale
    residuals = terms.landmark_residuals(fit.body, fit.posed(photo), fit.parameters[[photo]])[0] * scale
    for (x, y), (dx, dy) in zip(places.tolist(), residuals.tolist(), strict=True):
        draw.line([x, y, x + dx, y + dy], "yellow", 2)
        draw.ellipse([x - 3, y - 3, x + 3, y + 3], "red")
    return image
