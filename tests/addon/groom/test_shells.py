"""The real shaders, offscreen, against the paper's equations in numpy, on a flat patch seen from above."""

from dataclasses import replace

import numpy as np
import pytest
from fur_samples import flat_coat

from neuralpets_addon.groom import offscreen, shells
from neuralpets_addon.groom.shell_shader import ShellView
from neuralpets_core.groom import strand_shape
from neuralpets_core.groom.coat import PosedCoat
from neuralpets_core.groom.style import Style

PIXELS, WINDOW, MASK = 160, 0.12, 1024
UP, COMB = np.array([0.0, 0, 1]), np.array([1.0, 0, 0])
LIGHT = np.array([-0.48, 0.36, 0.8])
PLAIN = Style(length=0.04, layers=16, clumping=0, shine=0.8)
DROPS = [((0.48, 0.5), 0.022), ((0.515, 0.508), 0.022)]
# Pixel centres, off the texel grid so that no lookup falls on a border.
LOW = 0.5 - WINDOW / 2 + 1e-4
POSITIONS = LOW + WINDOW * (np.stack(np.meshgrid(*[np.arange(PIXELS)] * 2), -1) + 0.5) / PIXELS
TEXELS = (np.stack(np.meshgrid(*[np.arange(MASK)] * 2), -1) + 0.5) / MASK
COLOURS = np.dstack([np.sin(TEXELS * 40) * 0.3 + 0.5, np.full((MASK, MASK, 2), (0.2, 1))]).astype(np.float32)


@pytest.fixture(scope="module")
def target():
    offscreen.start_gpu()
    return offscreen.OffscreenTarget(PIXELS, PIXELS)


def drop_mask(wetness):
    mask = np.zeros((MASK, MASK, 4), np.float32)
    for centre, radius in DROPS:
        mask[np.linalg.norm(TEXELS - centre, axis=-1) < radius] = (*centre, radius, wetness)
    return mask


def drawn(
    target, style, rest_tips=UP, tip=UP, wetness=0.0, mask=None, relative_length=1.0, density=1.0, floor=None
):
    coat, scale = flat_coat(), 2 / WINDOW
    coat.lengths[:], coat.densities[:] = relative_length, density
    clip = np.diag([scale, scale, -1, 1])
    clip[:2, 3] = -1 - scale * LOW
    view = ShellView(clip, np.array([*UP, 0]), LIGHT)
    normals, combs, rest_tips, tips = (np.tile(vector, (4, 1)) for vector in (UP, COMB, rest_tips, tip))
    pose = shells.ShellPose(
        PosedCoat(coat.points, normals, combs), rest_tips, tips, np.zeros(4), np.full(4, wetness)
    )
    with target.cleared():
        if floor is not None:
            offscreen.draw_solid(view, coat.points + floor * UP, coat.triangles, (0, 0, 0, 0))
        shells.Shells(coat, 1.0).draw(view, style, pose, COLOURS, mask)
    return target.pixels()


def look_up(image, positions):
    x, y = np.moveaxis(np.floor(positions * len(image)).astype(int) % len(image), -1, 0)
    return image[y, x]


def layer_offset(style, h, rest_tips, tip, wetness):
    """Eq. 1: a quadratic Bezier and Eq. 4."""
    control = (UP + rest_tips) / np.linalg.norm(UP + rest_tips) / 2
    angle, radius = 2 * np.pi * style.curl_frequency * h, (1 - wetness) * style.curl_radius * h
    return 2 * h * (1 - h) * control + h * h * tip + radius * np.array([np.cos(angle), np.sin(angle), 0])


def clumped(style, h, positions, mask):
    """Eq. 5 and Algorithm 2: where each pixel's strand is rooted, whether it has one, and its wetness."""
    here = look_up(mask, positions)
    away, radius, wetness = positions - here[..., :2], here[..., 2], here[..., 3]
    profile = (1 - style.clump_shape) * h + style.clump_shape * (1 + np.log(h) / np.log(style.layers))
    distance = strand_shape.MAX_CLUMP_PULL * profile * wetness * radius
    sources = positions + distance[..., None] * away / np.linalg.norm(away, axis=-1, keepdims=True)
    return sources, (look_up(mask, sources) == here).all(-1), wetness


def strand_cover(style, h, sources, density):
    cells, pixel = sources / shells.STRAND_SPACING, WINDOW / PIXELS / shells.STRAND_SPACING
    strand = look_up(shells.strand_table(), cells / shells.STRAND_TABLE)
    radius = shells.STRAND_RADIUS * style.thickness * (1 - np.minimum(h / strand[..., 2], 1) ** 2)
    inside = radius - np.linalg.norm(cells % 1 - strand[..., :2], axis=-1)
    cover = np.clip(inside / pixel + 0.5, 0, 1) * np.minimum(2 * radius / pixel, 1)
    return cover * (strand[..., 3] < style.density * density), 0.8 + 0.4 * (strand[..., 3] * 61 % 1)


def reference(
    style, rest_tips=UP, tip=UP, wetness=0.0, mask=None, relative_length=1.0, density=1.0, floor=-1
):
    image = np.zeros((PIXELS, PIXELS, 4))
    for layer in range(style.layers):
        h = (layer + 1) / style.layers
        offset, ahead = (layer_offset(style, at, rest_tips, tip, wetness) for at in (h, h + 1e-6))
        tangent = (ahead - offset) / np.linalg.norm(ahead - offset)
        offset = offset * style.length * relative_length
        sources, kept, wet = POSITIONS - offset[:2], True, np.zeros((PIXELS, PIXELS))
        if mask is not None:
            sources, kept, wet = clumped(style, h, sources, mask)
        cover, shade = strand_cover(style, h, sources, density)
        alpha = (
            kept * (np.maximum(cover, style.density * density) if layer == 0 else cover) * (offset[2] > floor)
        )

        # Eq. 6, under a sky of 0.56 and a sun of 0.75.
        sin_light, sin_eye = (np.linalg.norm(np.cross(tangent, direction)) for direction in (LIGHT, UP))
        cosine = max(sin_light * sin_eye - (tangent @ LIGHT) * (tangent @ UP), 0)
        colour = look_up(COLOURS, sources)[..., :3]
        diffuse = (
            colour * (shade * (1 - strand_shape.WET_DARKENING * wet) * (0.56 + 0.75 * sin_light))[..., None]
        )
        gloss = style.shine * (0.25 + 1.5 * wet) * cosine ** (40 + 120 * wet) * h
        shadow = 1 - style.root_shadow * (1 - h) * min(0.4 + relative_length, 1)
        lit = np.dstack([shadow * (diffuse + gloss[..., None] * np.sqrt(colour)), np.ones_like(wet)])
        image += alpha[..., None] * (lit - image)
    return image


CURLY = replace(PLAIN, curl_radius=0.2, curl_frequency=1.3)
LEANING = {"rest_tips": np.array([0.6, 0, 0.8]), "tip": np.array([0.6, 0, 0.8])}
FLAT = {"rest_tips": np.array([0.8, 0, 0.6]), "tip": np.array([0.85, 0, 0.5])}
# The effect, and what it must differ from.
CASES = {
    "combed": ((PLAIN, LEANING), (PLAIN, {})),
    "bent by a guide": ((PLAIN, {"tip": np.array([0.3, -0.7, 0.5])}), (PLAIN, {})),
    "highlight": ((PLAIN, FLAT), (replace(PLAIN, shine=0), FLAT)),
    "root shadow": ((replace(PLAIN, root_shadow=1), {}), (PLAIN, {})),
    "64 layers": ((replace(PLAIN, layers=64), LEANING), (PLAIN, LEANING)),
    "curl": ((CURLY, {}), (PLAIN, {})),
    "curl frequency": ((replace(CURLY, curl_frequency=3), {}), (CURLY, {})),
    "wet curl": ((CURLY, {"wetness": 0.6}), (CURLY, {})),
    "clumps": ((replace(PLAIN, clump_shape=0), {"mask": 1}), (PLAIN, {})),
    "clump shape": (
        (replace(PLAIN, clump_shape=1), {"mask": 1}),
        (replace(PLAIN, clump_shape=0), {"mask": 1}),
    ),
    "damp clumps": ((PLAIN, {"mask": 0.4}), (PLAIN, {"mask": 1})),
    "length group": ((PLAIN, LEANING | {"relative_length": 0.4}), (PLAIN, LEANING)),
    "density group": ((PLAIN, {"density": 0.4}), (PLAIN, {})),
    "a surface halfway up the fur": ((PLAIN, {"floor": 0.021}), (PLAIN, {})),
}


@pytest.mark.parametrize("effect", CASES)
def test_the_shader_draws_what_the_equations_say(target, effect):
    (style, options), (other_style, other_options) = (
        (style, options | ({"mask": drop_mask(options["mask"])} if "mask" in options else {}))
        for style, options in CASES[effect]
    )
    picture = drawn(target, style, **options)
    error = np.abs(picture - reference(style, **options)).mean()
    assert error < 0.002
    assert np.abs(picture - drawn(target, other_style, **other_options)).mean() > 5 * error


def test_soaked_fur_has_no_curl_and_a_surface_above_hides_all(target):
    np.testing.assert_allclose(drawn(target, CURLY, wetness=1), drawn(target, PLAIN), atol=0.01)
    assert not drawn(target, PLAIN, floor=0.05).any()
