"""The coat as single strands: the shape that the shells have, with each hair a little its own."""

import math
from dataclasses import dataclass

import numpy as np

from ..geometry.vectors import across, dot, unit
from . import strand_shape as shape
from .coat import Coat, Posed, Spots
from .style import Style
from .wetness import Mask, Tufts

_UNDERCOAT = 0.35  # share of the strands in fully clumped fur
_COVERAGE = 3.2  # how many times over the strands would cover the skin if they lay flat, untapered


@dataclass(frozen=True, eq=False)
class Hairs:
    points: np.ndarray  # (S, P, 3), world space, root first
    radii: np.ndarray  # (S, P)
    shades: np.ndarray  # (S,) what each strand's colour is multiplied by
    wetness: np.ndarray  # (S,)


def _crowding(lengths: np.ndarray) -> np.ndarray:
    """Short fur needs more and finer strands to cover the skin."""
    return np.maximum(lengths, 0.1) ** -0.7


def choose_roots(coat: Coat, style: Style, count: int) -> Spots:
    """`count` roots at full density, and fewer where the setting or the vertex group thins them."""
    random = np.random.default_rng(5)
    spots = coat.scatter(count, random, _crowding(coat.lengths[coat.triangles].mean(1)))
    kept = random.random(len(spots.triangles)) < style.density * coat.at(spots, coat.densities)
    kept &= coat.at(spots, coat.lengths) > shape.SHORTEST
    # Away from the edges, where a UV could be taken for the next triangle's or for none.
    return Spots(spots.triangles[kept], spots.weights[kept] * 0.97 + 0.01)


def _frames(coat: Coat, posed: Posed, roots: Spots) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    normals = unit(coat.at(roots, posed.normals))
    combs = unit(across(coat.at(roots, posed.combs), normals))
    return normals, combs, np.cross(normals, combs)


def _heights(style: Style) -> np.ndarray:
    turns = style.curl_frequency if style.curl_radius > 0 and style.wetness < 1 else 0
    return np.linspace(0, 1, int(np.clip(math.ceil(5 * turns) + 1, 4, 32)), dtype=np.float32)[None]


def _root_radius(coat: Coat, style: Style, count: int) -> float:
    """Of a full-length strand. Fewer strands are wider, so that their number does not change the look."""
    crowded_area = (coat.areas * coat.furry) @ _crowding(coat.lengths[coat.triangles].mean(1))
    covering = _COVERAGE * crowded_area / (2 * count * max(style.length, 1e-9))
    return style.thickness * min(float(covering), 0.08 * style.length)


def grow(
    coat: Coat,
    posed: Posed,
    style: Style,
    roots: Spots,
    tufts: Tufts,
    mask: Mask,
    bend: np.ndarray,
    count: int,
) -> Hairs:
    """Strands at `roots`, chosen for `count`. `tufts` and `mask` are at the roots, `bend` at the vertices."""
    random = np.random.default_rng(6)
    total, heights = len(roots.triangles), _heights(style)
    normals, combs, sides = _frames(coat, posed, roots)
    wetness = np.minimum(mask.wetness + style.wetness, 1)[:, None]
    shares = coat.at(roots, coat.lengths)
    lengths = (style.length * shares * tufts.lengths(style.mess) * random.uniform(0.7, 1.1, total))[:, None]

    # Clumps part the coat. An undercoat of short strands, which stay out of them, keeps the skin hidden.
    under = (random.random((total, 1)) < _UNDERCOAT * (style.clumping + (1 - style.clumping) * wetness)) * 1.0
    lengths *= 1 - 0.55 * under

    at_roots = Posed(coat.at(roots, posed.points), normals, combs)
    resting = shape.resting_tips(at_roots, style, coat.at(roots, shape.sway(coat)), wetness[:, 0])
    frizz = random.normal(0, 0.22, (total, 3)) * (1 - wetness) * (1 - style.clumping)
    frizz[random.random(total) < 0.03] *= 3  # stray hairs soften the outline
    stray = style.mess * (frizz + 0.4 * (tufts.traits[:, 2:3] * combs + tufts.traits[:, 3:4] * sides))
    tips = shape.held_to_hemisphere(resting + coat.at(roots, bend) + stray, normals)
    spine = shape.bezier(shape.control_points(normals, resting)[:, None], tips[:, None], heights[..., None])

    # Clumps and curls move strands in the skin's plane: complex numbers, along the comb and across it.
    _, rest_combs, rest_sides = _frames(coat, coat.rest, roots)
    inward = mask.centres - coat.at(roots, coat.points)
    to_centre = dot(inward, rest_combs) + 1j * dot(inward, rest_sides)
    reach = np.minimum(mask.radii, shape.CLUMP_REACH * style.length * shares)[:, None]
    pulled = shape.clump_pull(style, heights, wetness) * reach / np.maximum(np.abs(to_centre), 1e-12)
    shift = to_centre * np.minimum(pulled, 0.92) * (1 - under)
    shift = shift + lengths * shape.curl(style, heights, np.pi * tufts.traits[:, 4:], wetness)

    offsets = lengths[..., None] * spine
    offsets += shift.real[..., None] * combs[:, None] + shift.imag[..., None] * sides[:, None]
    widths = _root_radius(coat, style, count) * np.maximum(shares, 0.1) ** 0.3
    shades = tufts.shades(style.mess) * random.uniform(0.88, 1.12, total)
    return Hairs(
        points=at_roots.points[:, None] + posed.scale * offsets,
        radii=posed.scale * widths[:, None] * (1 - 0.88 * heights**1.5),
        shades=shades * (1 - shape.WET_DARKENING * wetness[:, 0]) * (1 - 0.35 * under[:, 0]),
        wetness=wetness[:, 0],
    )
