"""The coat as single strands: the shape of the shells, with random variation for each strand."""

import math
from dataclasses import dataclass

import numpy as np

from ..geometry.vectors import dot, project_onto_plane, unit
from . import strand_shape
from .coat import Coat, CoatSamples, PosedCoat
from .style import Style
from .wetness import Tufts, WetnessMask

_UNDERCOAT_FRACTION = 0.35  # fraction of the strands in fully clumped fur
_COVERAGE = 3.2  # how many times over the strands would cover the skin if they lay flat, untapered


@dataclass(frozen=True, eq=False)
class GrownStrands:
    points: np.ndarray  # (S, P, 3), world space, root first
    radii: np.ndarray  # (S, P)
    shades: np.ndarray  # (S,) what each strand's colour is multiplied by
    wetness: np.ndarray  # (S,)


def _relative_density(lengths: np.ndarray) -> np.ndarray:
    """Short fur needs more and finer strands to cover the skin."""
    return np.maximum(lengths, 0.1) ** -0.7


def choose_roots(coat: Coat, style: Style, count: int) -> CoatSamples:
    """`count` roots at full density, and fewer where the setting or the vertex group thins them."""
    random = np.random.default_rng(5)
    samples = coat.sample_surface(count, random, _relative_density(coat.lengths[coat.triangles].mean(1)))
    kept = random.random(len(samples.triangles)) < style.density * coat.interpolate(samples, coat.densities)
    kept &= coat.interpolate(samples, coat.lengths) > strand_shape.MIN_LENGTH
    # Away from the edges, where a UV could be taken for the next triangle's or for none.
    return CoatSamples(samples.triangles[kept], samples.barycentrics[kept] * 0.97 + 0.01)


def _tangent_frames(
    coat: Coat, posed: PosedCoat, roots: CoatSamples
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    normals = unit(coat.interpolate(roots, posed.normals))
    combs = unit(project_onto_plane(coat.interpolate(roots, posed.combs), normals))
    return normals, combs, np.cross(normals, combs)


def _heights(style: Style) -> np.ndarray:
    turns = style.curl_frequency if style.curl_radius > 0 and style.wetness < 1 else 0
    return np.linspace(0, 1, int(np.clip(math.ceil(5 * turns) + 1, 4, 32)), dtype=np.float32)[None]


def _root_radius(coat: Coat, style: Style, count: int) -> float:
    """Of a full-length strand. Fewer strands are wider, so that their number does not change the look."""
    weighted_area = (coat.areas * coat.furry) @ _relative_density(coat.lengths[coat.triangles].mean(1))
    covering = _COVERAGE * weighted_area / (2 * count * max(style.length, 1e-9))
    return style.thickness * min(float(covering), 0.08 * style.length)


def grow(
    coat: Coat,
    posed: PosedCoat,
    style: Style,
    roots: CoatSamples,
    tufts: Tufts,
    mask: WetnessMask,
    bend: np.ndarray,
    count: int,
) -> GrownStrands:
    """Strands at `roots`, chosen for `count`. `tufts` and `mask` are at the roots, `bend` at the vertices."""
    random = np.random.default_rng(6)
    total, heights = len(roots.triangles), _heights(style)
    normals, combs, sides = _tangent_frames(coat, posed, roots)
    wetness = np.minimum(mask.wetness + style.wetness, 1)[:, None]
    relative_lengths = coat.interpolate(roots, coat.lengths)
    lengths = (style.length * relative_lengths * tufts.lengths(style.mess) * random.uniform(0.7, 1.1, total))[
        :, None
    ]

    # Clumping opens gaps. An undercoat of short strands that do not clump hides the skin.
    undercoat = (
        random.random((total, 1)) < _UNDERCOAT_FRACTION * (style.clumping + (1 - style.clumping) * wetness)
    ) * 1.0
    lengths *= 1 - 0.55 * undercoat

    at_roots = PosedCoat(coat.interpolate(roots, posed.points), normals, combs)
    rest_tips = strand_shape.rest_tip_offsets(
        at_roots, style, coat.interpolate(roots, strand_shape.vertex_noise(coat)), wetness[:, 0]
    )
    frizz = random.normal(0, 0.22, (total, 3)) * (1 - wetness) * (1 - style.clumping)
    frizz[random.random(total) < 0.03] *= 3  # stray hairs soften the outline
    stray = style.mess * (frizz + 0.4 * (tufts.tilts[:, :1] * combs + tufts.tilts[:, 1:] * sides))
    tips = strand_shape.clamp_to_hemisphere(rest_tips + coat.interpolate(roots, bend) + stray, normals)
    centreline = strand_shape.bezier(
        strand_shape.control_points(normals, rest_tips)[:, None], tips[:, None], heights[..., None]
    )

    # Clumps and curls move strands in the skin's plane: complex numbers, along the comb and across it.
    _, rest_combs, rest_sides = _tangent_frames(coat, coat.rest, roots)
    inward = mask.centres - coat.interpolate(roots, coat.points)
    to_centre = dot(inward, rest_combs) + 1j * dot(inward, rest_sides)
    reach = np.minimum(mask.radii, strand_shape.CLUMP_REACH * style.length * relative_lengths)[:, None]
    pulled = strand_shape.clump_pull(style, heights, wetness) * reach / np.maximum(np.abs(to_centre), 1e-12)
    shift = to_centre * np.minimum(pulled, 0.92) * (1 - undercoat)
    shift = shift + lengths * strand_shape.curl(style, heights, tufts.curl_phases[:, None], wetness)

    offsets = lengths[..., None] * centreline
    offsets += shift.real[..., None] * combs[:, None] + shift.imag[..., None] * sides[:, None]
    widths = _root_radius(coat, style, count) * np.maximum(relative_lengths, 0.1) ** 0.3
    shades = tufts.shades(style.mess) * random.uniform(0.88, 1.12, total)
    return GrownStrands(
        points=at_roots.points[:, None] + posed.scale * offsets,
        radii=posed.scale * widths[:, None] * (1 - 0.88 * heights**1.5),
        shades=shades * (1 - strand_shape.WET_DARKENING * wetness[:, 0]) * (1 - 0.35 * undercoat[:, 0]),
        wetness=wetness[:, 0],
    )
