"""Reads and writes .pet files of both kinds. See docs/reference/pet-format.md."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from neuralpets_core.formats.archives import require
from neuralpets_core.formats.pet_header import STRAND_PET_VERSION, PetHeader, open_archive, write_archive

from ..rendering.pet import Pet
from ..strands.pet import StrandPet
from ..volume.pet import VolumePet
from .strand_file import strand_entries, strand_pet_from
from .volume_file import volume_entries, volume_pet_from


def write_pet(
    pet: Pet, path: Path, compress: bool, record: Mapping[str, Any], arrays: Mapping[str, np.ndarray]
) -> None:
    """Write a pet with further header entries and arrays, as a checkpoint has."""
    assert isinstance(pet, StrandPet | VolumePet)
    entries, tables = strand_entries(pet) if isinstance(pet, StrandPet) else volume_entries(pet)
    header = PetHeader(pet.skeleton, pet.skin_parts, {**entries, "notes": pet.notes, **record})
    write_archive(path, header, {**tables, **arrays}, compress)


def save_pet(pet: Pet, path: str | os.PathLike[str], compress: bool = True) -> None:
    write_pet(pet, Path(path), compress, {}, {})


def load_pet(path: str | os.PathLike[str]) -> StrandPet | VolumePet:
    with open_archive(Path(path), "Copy it again, or convert the animal again.") as (header, arrays):
        return pet_from(header, arrays)


def pet_from(header: PetHeader, arrays: Mapping[str, np.ndarray]) -> StrandPet | VolumePet:
    require(isinstance(header.record["notes"], dict), "the header is malformed")
    read = strand_pet_from if header.record["version"] == STRAND_PET_VERSION else volume_pet_from
    return read(header, arrays)
