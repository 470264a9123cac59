"""An animal's appearance as named arrays. Kernels trust every index, so the reader checks them all."""

from collections.abc import Mapping

import numpy as np

from ..appearance import POINTS_PER_CURVE, SHADING_POSITIONS, Appearance, Fur, FurPart, SkinMaterial
from ..limits import MAX_CURVES, MAX_TEXELS
from .archives import checked, require

_MAX_UV = 1e7  # beyond this, float32 has no fraction left


def appearance_arrays(appearance: Appearance) -> dict[str, np.ndarray]:
    """Every name begins with "fur_", "skin_" or "appearance_"."""
    textures, parts = appearance.skin.textures, appearance.fur_parts
    return {
        **{f"fur_{name}": array for name, array in vars(appearance.fur).items()},
        **{
            f"skin_{name}": array
            for name, array in vars(appearance.skin).items()
            if isinstance(array, np.ndarray)
        },
        "skin_texture_sizes": np.array([texture.shape[:2] for texture in textures], np.int32),
        "skin_texels": np.concatenate([texture.reshape(-1, 4) for texture in textures]),
        "appearance_warnings": np.array(appearance.warnings, np.str_),
        "fur_part_names": np.array([(p.object, p.particle_system) for p in parts], np.str_).reshape(-1, 2),
        "fur_part_curve_counts": np.array([part.curve_count for part in parts], np.int32),
    }


def appearance_from(arrays: Mapping[str, np.ndarray], triangle_count: int) -> Appearance:
    """Raises KeyError for a missing array and ValueError for a bad one. The results are C-contiguous."""
    warnings = checked(arrays, "appearance_warnings", np.str_, None).tolist()
    fur, parts = _fur(arrays, triangle_count), fur_parts_from(arrays)
    count = sum(part.curve_count for part in parts)
    require(not parts or count == len(fur.points), "fur_part_curve_counts do not add up")
    return Appearance(fur, _skin(arrays, triangle_count), tuple(warnings), parts)


def fur_parts_from(arrays: Mapping[str, np.ndarray]) -> tuple[FurPart, ...]:
    if "fur_part_names" not in arrays:
        return ()
    names = checked(arrays, "fur_part_names", np.str_, None, 2).tolist()
    counts = _bounded(arrays, "fur_part_curve_counts", np.int32, 1, MAX_CURVES, len(names)).tolist()
    return tuple(FurPart(owner, system, count) for (owner, system), count in zip(names, counts, strict=True))


def _bounded(
    arrays: Mapping[str, np.ndarray], name: str, dtype: type, low: float, high: float, *shape: int | None
) -> np.ndarray:
    stored = np.asarray(arrays[name])
    array = checked({name: stored}, name, dtype, *shape)
    # The stored values are tested, since a cast to a narrower integer wraps around.
    require(
        not stored.size or low <= float(stored.min()) <= float(stored.max()) <= high,
        f"{name} is out of range",
    )
    return np.ascontiguousarray(array)


def _fur(arrays: Mapping[str, np.ndarray], triangle_count: int) -> Fur:
    points = np.ascontiguousarray(checked(arrays, "fur_points", np.float32, None, POINTS_PER_CURVE, 3))
    count = len(points)
    require(count <= MAX_CURVES, f"the fur has more than {MAX_CURVES:,} curves")
    strand_ids = _bounded(arrays, "fur_strand_ids", np.int32, 0, count - 1, count)
    steps = np.diff(strand_ids)
    require(
        not strand_ids[:1].any() and ((steps == 0) | (steps == 1)).all(), "fur_strand_ids is out of order"
    )
    root_weights = _bounded(arrays, "fur_root_weights", np.float32, -1e-3, 1.001, count, 3)
    require((np.abs(root_weights.sum(axis=1) - 1) < 3e-3).all(), "fur_root_weights do not add up to 1")
    return Fur(
        points,
        _bounded(arrays, "fur_radii", np.float32, 0, np.inf, count, POINTS_PER_CURVE),
        strand_ids,
        _bounded(arrays, "fur_root_triangles", np.int32, 0, triangle_count - 1, count),
        root_weights,
        _bounded(arrays, "fur_colours", np.float32, 0, 1, count, len(SHADING_POSITIONS), 3),
        _bounded(arrays, "fur_roughness", np.float32, 0, 1, count, 2),
        _bounded(arrays, "fur_opaque", np.float32, 0, 1, count),
    )


def _skin(arrays: Mapping[str, np.ndarray], count: int) -> SkinMaterial:
    sizes = _bounded(arrays, "skin_texture_sizes", np.int32, 1, MAX_TEXELS, None, 2)
    require(1 <= len(sizes) <= max(count, 1), "the skin has no texture, or more textures than triangles")
    areas = sizes.prod(axis=1, dtype=np.int64)
    require(areas.sum(dtype=np.float64) <= MAX_TEXELS, f"the textures have more than {MAX_TEXELS:,} texels")
    texels = _bounded(arrays, "skin_texels", np.uint8, 0, 255, int(areas.sum()), 4)
    pieces = np.split(texels, areas.cumsum()[:-1])
    return SkinMaterial(
        tuple(piece.reshape(*size, 4) for piece, size in zip(pieces, sizes.tolist(), strict=True)),
        _bounded(arrays, "skin_texture_ids", np.int32, 0, len(sizes) - 1, count),
        _bounded(arrays, "skin_uvs", np.float32, -_MAX_UV, _MAX_UV, count, 3, 2),
        _bounded(arrays, "skin_normal_ids", np.int32, 0, 3 * count - 1, count, 3),
        _bounded(arrays, "skin_roughness", np.float32, 0, 1, count),
        _bounded(arrays, "skin_specular", np.float32, 0, 1, count),
        _bounded(arrays, "skin_metallic", np.float32, 0, 1, count),
        _bounded(arrays, "skin_emission", np.float32, 0, np.inf, count, 3),
        _bounded(arrays, "skin_polygon_ids", np.int32, 0, count - 1, count)
        if "skin_polygon_ids" in arrays
        else None,
    )
