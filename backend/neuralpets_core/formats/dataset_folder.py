"""The files of a dataset. Each is written atomically, and a view exists once its record does."""

import json
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..camera import Camera
from ..errors import PetError
from ..limits import MAX_RECORD_BYTES, MAX_VIEW_SIZE
from .archives import CORRUPTION_ERRORS, checked, require
from .dataset_arrays import camera_from_json, camera_to_json
from .files import atomic_write

FORMAT = "neuralpets-dataset"
VERSION = 1


@dataclass
class Round:
    """One capture into the folder: the first, or an extension. Its files are numbered consecutively."""

    choices: dict[str, int]
    motion: str  # digest of the actions and supplied poses
    first_view: int
    first_pose: int
    finished: bool = False
    budget: float | None = None  # the time limit that ended it early

    @property
    def views(self) -> range:
        return range(
            self.first_view, self.first_view + self.choices["views"] + self.choices["held_out_views"]
        )


@dataclass
class Manifest:
    source: str  # the model's file name
    look: str  # digest of the materials and the light
    key_light: list[float]
    rounds: list[Round]


@dataclass(frozen=True, eq=False)
class ViewRecord:
    camera: Camera
    pose: int  # the number of its pose's file
    held_out: bool
    samples: int
    seconds: float
    label: str  # where the pose came from


def read_json(path: Path) -> Any:
    require(path.stat().st_size <= MAX_RECORD_BYTES, f"it is larger than {MAX_RECORD_BYTES >> 20} MB")
    return json.loads(path.read_bytes())


def write_json(path: Path, record: dict[str, Any]) -> None:
    with atomic_write(path) as scratch:
        scratch.write_text(json.dumps(record, indent=1), encoding="ascii")


@contextmanager
def reading(path: Path, remedy: str = "Capture the animal again into a new folder.") -> Iterator[Path]:
    """Turn whatever a damaged file raises inside the block into one clear message."""
    try:
        yield path
    except FileNotFoundError as error:
        raise PetError(f"The dataset lacks {path}. {remedy}") from error
    except CORRUPTION_ERRORS as error:
        reason = f"no entry {error}" if isinstance(error, KeyError) else error
        raise PetError(f"{path} is damaged or cut short ({reason}). {remedy}") from error


class DatasetFolder:
    REPAIR_ADVICE = "Run the same capture again, which renders what is missing."

    def __init__(self, path: Path) -> None:
        self.path = path
        self.manifest = path / "dataset.json"
        self.animal = path / "animal.npz"

    def pose(self, number: int) -> Path:
        return self.path / "poses" / f"{number:05d}.npz"

    def image(self, number: int) -> Path:
        return self.path / "views" / f"{number:05d}.exr"

    def record(self, number: int) -> Path:
        return self.image(number).with_suffix(".json")

    def view_numbers(self) -> list[int]:
        stems = (path.stem for path in self.path.glob("views/*.json"))
        return sorted(int(stem) for stem in stems if stem.isdecimal() and stem == f"{int(stem):05d}")

    def write_manifest(self, manifest: Manifest) -> None:
        write_json(self.manifest, {"format": FORMAT, "version": VERSION} | asdict(manifest))

    def read_manifest(self) -> Manifest:
        if not self.manifest.is_file():
            problem = f"it has no {self.manifest.name}" if self.path.exists() else "it does not exist"
            raise PetError(f"{self.path} is not a dataset: {problem}. Make one with `neuralpets capture`.")
        with reading(self.manifest):
            record = read_json(self.manifest)
            require(record["format"] == FORMAT, "it is in some other format")
            if record["version"] != VERSION:
                raise PetError(
                    f"{self.path} is a dataset of version {record['version']}, and this release reads "
                    f"version {VERSION}. Update Neural Pets, or capture the animal again."
                )
            key_light = checked(record, "key_light", np.float64, 3)
            require(abs(np.linalg.norm(key_light) - 1) < 1e-3, "key_light is not a unit vector")
            rounds = [Round(**entry) for entry in record["rounds"]]
            require(rounds and all(entry.views and entry.first_pose >= 0 for entry in rounds), "no rounds")
            return Manifest(str(record["source"]), str(record["look"]), key_light.tolist(), rounds)

    def write_view(self, number: int, view: ViewRecord, exr: bytes) -> None:
        with atomic_write(self.image(number)) as scratch:
            scratch.write_bytes(exr)
        extras = {"camera": camera_to_json(view.camera), "image_crc32": zlib.crc32(exr)}
        write_json(self.record(number), vars(view) | extras)

    def read_view(self, number: int) -> ViewRecord:
        """A view's record, once its image has been checked against it."""
        with reading(self.record(number), self.REPAIR_ADVICE) as path:
            record = read_json(path)
            pose, samples, crc = (
                int(checked(record, n, np.int64)) for n in ("pose", "samples", "image_crc32")
            )
            require(pose >= 0 and samples > 0, "a number is out of range")
            held_out, seconds = (
                bool(checked(record, "held_out", bool)),
                float(checked(record, "seconds", float)),
            )
            camera = camera_from_json(record["camera"], MAX_VIEW_SIZE)
            view = ViewRecord(camera, pose, held_out, samples, seconds, str(record["label"]))
        with reading(self.image(number), self.REPAIR_ADVICE) as path:
            require(path.stat().st_size <= 32 * camera.width * camera.height + (1 << 20), "it is too large")
            require(zlib.crc32(path.read_bytes()) == crc, "its checksum is wrong")
        return view
