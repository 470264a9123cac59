"""The part of a .pet file that the add-on reads too: which rig it fits. See docs/reference/pet-format.md."""

import json
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..animal import Skeleton, SkinPart
from ..appearance import FurPart
from ..dynamics.history import Carriers
from ..errors import PetError
from .appearance_arrays import fur_parts_from
from .archives import CORRUPTION_ERRORS, Archive, checked, require, save_arrays
from .dataset_arrays import parts_from, rig_arrays, skeleton_from

PET_FORMAT = "neuralpets-pet"
VOLUME_PET_VERSION = 1
STRAND_PET_VERSION = 2


@dataclass(frozen=True, eq=False)
class PetHeader:
    skeleton: Skeleton
    skin_parts: tuple[SkinPart, ...]
    record: dict[str, Any]  # the file's JSON header
    carriers: Carriers | None = None  # if it has hair dynamics
    fur_parts: tuple[FurPart, ...] = ()

    @property
    def follows_light(self) -> bool:
        return self.record.get("version") == STRAND_PET_VERSION


def write_archive(path: Path, header: PetHeader, arrays: Mapping[str, np.ndarray], compress: bool) -> None:
    record = {"format": PET_FORMAT, "version": VOLUME_PET_VERSION} | header.record
    entries = rig_arrays(header.skeleton, header.skin_parts)
    entries["header"] = np.frombuffer(json.dumps(record).encode(), np.uint8)
    save_arrays(path, compress, **entries, **arrays)


@contextmanager
def open_archive(path: Path, remedy: str) -> Iterator[tuple[PetHeader, Mapping[str, np.ndarray]]]:
    """The header, and arrays that load when asked for. Damage met inside the block becomes one message."""
    if not path.is_file():
        raise PetError(
            f"{path} {'is a folder, not a pet' if path.is_dir() else 'does not exist'}. Check the path."
        )
    try:
        with path.open("rb") as file:
            require(file.read(2) == b"PK", "it does not begin as a pet does")
        with Archive(path) as arrays:
            yield _header(path, arrays), arrays
    except PermissionError as error:
        raise PetError(f"Cannot read {path}: {error.strerror}. Check its permissions.") from error
    except CORRUPTION_ERRORS as error:
        raise PetError(f"{path} is damaged, cut short or not a pet ({error}). {remedy}") from error


def _header(path: Path, arrays: Mapping[str, np.ndarray]) -> PetHeader:
    record = json.loads(checked(arrays, "header", np.uint8, None).tobytes())
    require(record["format"] == PET_FORMAT, "it is in some other format")
    if record["version"] not in (VOLUME_PET_VERSION, STRAND_PET_VERSION):
        raise PetError(
            f"{path} is a pet of version {record['version']}, and this release reads versions "
            f"{VOLUME_PET_VERSION} and {STRAND_PET_VERSION}. Update Neural Pets."
        )
    skeleton = skeleton_from(arrays)
    carriers = Carriers.of(record, len(skeleton.names))
    return PetHeader(skeleton, parts_from(arrays), record, carriers, fur_parts_from(arrays))


def read_pet_header(path: str | os.PathLike[str]) -> PetHeader:
    """Quick: it leaves the volume unread."""
    with open_archive(Path(path), "Copy it again, or convert the animal again.") as (header, _):
        return header
