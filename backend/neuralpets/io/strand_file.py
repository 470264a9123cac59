"""The entries and arrays of a strand pet's file. See docs/reference/pet-format.md."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import torch

from neuralpets_core.animal import Skin
from neuralpets_core.appearance import Fur
from neuralpets_core.formats.appearance_arrays import appearance_arrays, appearance_from
from neuralpets_core.formats.archives import checked, require
from neuralpets_core.formats.dataset_arrays import skin_arrays, skin_from
from neuralpets_core.formats.lighting_arrays import lighting_arrays, lighting_from
from neuralpets_core.formats.pet_header import STRAND_PET_VERSION, PetHeader

from ..strands.features import CHANNELS, FeatureVolume
from ..strands.grid import Grid
from ..strands.instant import blank_shader
from ..strands.pet import StrandPet

_MAX_FUR_REACH = 1e3  # times the size of the skin


def strand_entries(pet: StrandPet) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    arrays = skin_arrays(pet.skin) | appearance_arrays(pet.appearance) | lighting_arrays(pet.lighting)
    arrays |= {f"shader.{name}": table.cpu().numpy() for name, table in pet.shader.state_dict().items()}
    if pet.features:
        grid = pet.features.grid
        arrays["features.grid"] = np.append(grid.corner, grid.cell)
        arrays["features.values"] = pet.features.values.half().cpu().numpy()
    return {"version": STRAND_PET_VERSION, "warnings": list(pet.appearance.warnings)}, arrays


def strand_pet_from(header: PetHeader, arrays: Mapping[str, np.ndarray]) -> StrandPet:
    skin, shader = skin_from(arrays, len(header.skeleton.names)), blank_shader()
    require(1e-12 < np.ptp(skin.vertices, axis=0).max() < 1e12, "the skin has no size")
    shader.load_state_dict(
        {
            name: torch.tensor(checked(arrays, f"shader.{name}", np.float32, *table.shape))
            for name, table in shader.state_dict().items()
        }
    )
    appearance, lighting = appearance_from(arrays, len(skin.triangles)), lighting_from(arrays)
    _require_fur_near_skin(appearance.fur, skin)
    features = _features(arrays) if "features.values" in arrays else None
    notes = header.record["notes"]
    return StrandPet(header.skeleton, skin.parts, skin, appearance, lighting, shader, features, notes=notes)


def _require_fur_near_skin(fur: Fur, skin: Skin) -> None:
    low, high = skin.vertices.min(axis=0), skin.vertices.max(axis=0)
    reach = _MAX_FUR_REACH * (high - low).max()
    is_near = (fur.points > low - reach).all() and (fur.points < high + reach).all()
    require(is_near and fur.radii.max(initial=0) < reach, "the fur is far larger than the skin")


def _features(arrays: Mapping[str, np.ndarray]) -> FeatureVolume:
    values = checked(arrays, "features.values", np.float16, CHANNELS, None, None, None)
    place = checked(arrays, "features.grid", np.float64, 4)
    _, x, y, z = values.shape
    require(min(x, y, z) >= 2 and place[3] > 1e-6 and np.abs(place).max() < 1e6, "the features are malformed")
    return FeatureVolume(Grid(place[:3], float(place[3]), (x, y, z)), torch.tensor(values))
