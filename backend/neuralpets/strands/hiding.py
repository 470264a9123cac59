"""An appearance with some of its parts left out."""

from dataclasses import replace

import numpy as np

from neuralpets_core.animal import Skin
from neuralpets_core.appearance import Appearance, Fur


def _triangle_parts(skin: Skin) -> np.ndarray:
    ends = np.cumsum([part.vertex_count for part in skin.parts])
    return np.searchsorted(ends, skin.triangles[:, 0], side="right")


def clear_parts(skin: Skin, appearance: Appearance) -> np.ndarray:
    """As `Pose.hidden`: the parts that show nothing anyway, such as a scalp that only carries fur."""
    is_visible = np.array([texture[..., 3].any() for texture in appearance.skin.textures])
    count = len(skin.parts) + len(appearance.fur_parts)
    visible = np.bincount(_triangle_parts(skin), is_visible[appearance.skin.texture_ids], count)
    return (visible == 0) & (np.arange(count) < len(skin.parts))


def without_parts(skin: Skin, appearance: Appearance, hidden: np.ndarray) -> Appearance:
    """Hidden skin becomes transparent, so that it still carries fur. `hidden` is a `Pose.hidden`."""
    material, fur = appearance.skin, appearance.fur
    ids = np.where(hidden[_triangle_parts(skin)], len(material.textures), material.texture_ids)
    textures = (*material.textures, np.zeros((1, 1, 4), np.uint8))
    material = replace(material, textures=textures, texture_ids=ids.astype(np.int32))
    if (hidden_fur := hidden[len(skin.parts) :]).any():
        kept = ~hidden_fur.repeat([part.curve_count for part in appearance.fur_parts])
        fur = Fur(**{name: array[kept] for name, array in vars(fur).items()})
        fur = replace(fur, strand_ids=np.unique(fur.strand_ids, return_inverse=True)[1].astype(np.int32))
    return Appearance(fur, material)
