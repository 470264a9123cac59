"""The files of a dataset. Each is written atomically, and a view exists once its record does."""

import json
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..appearance import Appearance
from ..camera import Camera
from ..errors import PetError
from ..lighting import Lighting
from ..limits import MAX_RECORD_BYTES, MAX_VIEW_SIZE
from .appearance_arrays import appearance_arrays, appearance_from
from .archives import CORRUPTION_ERRORS, checked, load_arrays, require, save_arrays
from .dataset_arrays import camera_from_json, camera_to_json
from .files import atomic_write
from .lighting_arrays import lighting_arrays, lighting_from
from .lighting_store import LightingKey, LightingStore, lighting_key

FORMAT = "neuralpets-dataset"
VERSION = 2  # version 1 has no appearance and no lights
DEFAULT_FILTER_WIDTH = 1.5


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
    version: int = 1
    filter_width: float = DEFAULT_FILTER_WIDTH  # of the Blackman-Harris filter, in pixels


@dataclass(frozen=True, eq=False)
class ViewRecord:
    camera: Camera
    pose: int  # the number of its pose's file
    held_out: bool
    samples: int
    seconds: float
    label: str  # where the pose came from
    lighting: LightingKey | None = None  # None in version 1
    own_light: bool = True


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
        self.appearance = path / "appearance.npz"
        self.lights = LightingStore(path / "lights")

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
        record = {"format": FORMAT, "version": manifest.version} | asdict(manifest)
        if manifest.version == 1:
            del record["filter_width"]
        write_json(self.manifest, record)

    def is_version_1(self) -> bool:
        """Whether the folder holds views of that version. A damaged manifest is left for its reader."""
        try:
            return read_json(self.manifest)["version"] == 1 and bool(self.view_numbers())
        except CORRUPTION_ERRORS:
            return False

    def read_manifest(self) -> Manifest:
        if not self.manifest.is_file():
            problem = f"it has no {self.manifest.name}" if self.path.exists() else "it does not exist"
            raise PetError(f"{self.path} is not a dataset: {problem}. Make one with `neuralpets capture`.")
        with reading(self.manifest):
            record = read_json(self.manifest)
            require(record["format"] == FORMAT, "it is in some other format")
            if record["version"] not in (1, VERSION):
                raise PetError(
                    f"{self.path} is a dataset of version {record['version']}, and this release reads "
                    f"up to version {VERSION}. Update Neural Pets, or capture the animal again."
                )
            key_light = checked(record, "key_light", np.float64, 3)
            require(abs(np.linalg.norm(key_light) - 1) < 1e-3, "key_light is not a unit vector")
            rounds = [Round(**entry) for entry in record["rounds"]]
            require(rounds and all(entry.views and entry.first_pose >= 0 for entry in rounds), "no rounds")
            manifest = Manifest(str(record["source"]), str(record["look"]), key_light.tolist(), rounds)
            if record["version"] != 1:
                manifest.version, manifest.filter_width = (
                    VERSION,
                    float(checked(record, "filter_width", float)),
                )
                require(0 < manifest.filter_width <= 10, "filter_width is out of range")
            return manifest

    def write_appearance(self, appearance: Appearance, lighting: Lighting) -> None:
        save_arrays(self.appearance, **appearance_arrays(appearance), **lighting_arrays(lighting))

    def read_appearance(self, triangle_count: int) -> tuple[Appearance, Lighting]:
        """With the file's own light, as if it came from far away."""
        with reading(self.appearance, self.REPAIR_ADVICE) as path:
            arrays = load_arrays(path)
            return appearance_from(arrays, triangle_count), lighting_from(arrays)

    def read_lighting(self, key: LightingKey) -> Lighting:
        for count, name in enumerate(key, start=1):  # one file at a time, to name the one that is damaged
            with reading(self.lights.path(name), self.REPAIR_ADVICE):
                lighting = self.lights.load(key[:count])
        return lighting

    def write_view(self, number: int, view: ViewRecord, exr: bytes) -> None:
        with atomic_write(self.image(number)) as scratch:
            scratch.write_bytes(exr)
        extras = {"camera": camera_to_json(view.camera), "image_crc32": zlib.crc32(exr)}
        record = vars(view) | extras
        if view.lighting is None:
            del record["lighting"], record["own_light"]
        write_json(self.record(number), record)

    def read_view(self, number: int) -> ViewRecord:
        """A view's record, once its image and its lighting have been checked."""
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
            if "lighting" in record:
                own_light = bool(checked(record, "own_light", bool))
                view = replace(view, lighting=lighting_key(record["lighting"]), own_light=own_light)
        if view.lighting:
            self.read_lighting(view.lighting)
        with reading(self.image(number), self.REPAIR_ADVICE) as path:
            require(path.stat().st_size <= 32 * camera.width * camera.height + (1 << 20), "it is too large")
            require(zlib.crc32(path.read_bytes()) == crc, "its checksum is wrong")
        return view
