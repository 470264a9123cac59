"""What an animal looks like: its fur as polylines, and its skin's textures. All is in rest space."""

from dataclasses import dataclass

import numpy as np

POINTS_PER_CURVE = 8
# Where a curve is shaded, counted in points from its start: the middles of every second segment.
SHADING_POSITIONS = (0.5, 2.5, 4.5, 6.5)


@dataclass(frozen=True, eq=False)
class Fur:
    """Strands cut into curves of 8 points. A long or curly strand is several curves, end to end."""

    points: np.ndarray  # (N, 8, 3) float32; N may be 0
    radii: np.ndarray  # (N, 8) float32
    strand_ids: np.ndarray  # (N,) int32, ascending from 0; a strand's curves run from its root to its tip
    root_triangles: np.ndarray  # (N,) int32: the triangle of the skin that carries the strand
    root_weights: np.ndarray  # (N, 3) float32: the root's barycentric coordinates in it
    # (N, 4, 3) float32 at the shading positions. For a hair BSDF it is the transmittance across the
    # strand, exp(-2 * absorption); for an opaque strand it is the albedo, and for a mix, their mix.
    colours: np.ndarray
    roughness: np.ndarray  # (N, 2) float32: along the strand, and around it
    opaque: (
        np.ndarray
    )  # (N,) float32: the share of surface BSDFs, such as the Principled one, in its material


@dataclass(frozen=True)
class FurPart:
    """One groom's run of consecutive curves in the fur."""

    object: str
    particle_system: str  # "" for Hair Curves, and for curves from geometry nodes
    curve_count: int


@dataclass(frozen=True, eq=False)
class SkinMaterial:
    """The look of each triangle of a `Skin`, as a Principled BSDF. Corners are in the triangles' order."""

    # Each is (H, W, 4) uint8: sRGB base colour and straight alpha. They repeat, and are read bilinearly,
    # with the centre of texel [row, column] at uv = ((column + 0.5) / W, (row + 0.5) / H).
    textures: tuple[np.ndarray, ...]
    texture_ids: np.ndarray  # (T,) int32
    uvs: np.ndarray  # (T, 3, 2) float32
    normal_ids: np.ndarray  # (T, 3) int32, from 0: corners with the same one share a smooth normal
    roughness: np.ndarray  # (T,) float32
    specular: np.ndarray  # (T,) float32: reflectance at normal incidence, usually 0.04
    metallic: np.ndarray  # (T,) float32
    emission: np.ndarray  # (T, 3) float32, linear
    # (T,) int32, ascending: the polygon that each was cut from. Smooth normals are made from polygons.
    polygon_ids: np.ndarray | None = None


@dataclass(frozen=True, eq=False)
class Appearance:
    fur: Fur
    skin: SkinMaterial
    warnings: tuple[str, ...] = ()  # what could not be followed, each naming its material or object
    fur_parts: tuple[FurPart, ...] = ()  # none if the fur is not divided
