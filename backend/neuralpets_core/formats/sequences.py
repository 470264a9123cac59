"""The files that a capture with hair dynamics adds to a dataset."""

from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np

from ..animal import Strands
from ..errors import PetError
from .archives import checked, load_arrays, require, save_arrays
from .dataset_folder import read_json, reading, write_json

VERSION = 1


@dataclass(frozen=True)
class HairTake:
    label: str
    held_out: bool
    views: dict[str, int]  # the frame of each view, by the name of its image


@dataclass(frozen=True)
class Sequences:
    rate: float  # frames a second
    bones: list[int]  # that carry the hair
    takes: list[HairTake]


@dataclass(frozen=True, eq=False)
class HairFrames:
    """A take's poses and clouds. Points are unordered, and do not correspond between frames."""

    world_from_rig: np.ndarray  # (T, 4, 4)
    rig_from_bone: np.ndarray  # (T, B, 4, 4)
    counts: np.ndarray  # (T,) points in each frame
    points: np.ndarray  # (N, 3) in the world, frame after frame
    directions: np.ndarray  # (N, 3) from root to tip
    forward: np.ndarray  # (N, 3) to where the point is in the next frame
    backward: np.ndarray  # (N, 3) to where it was in the last

    def cloud(self, frame: int) -> slice:
        return slice(int(self.counts[:frame].sum()), int(self.counts[: frame + 1].sum()))


class SequenceFolder:
    def __init__(self, dataset: Path) -> None:
        self._dataset, self.listing = dataset, dataset / "sequences.json"

    def take(self, number: int) -> Path:
        return self._dataset / "sequences" / f"{number:03d}.npz"

    def mask(self, image: Path) -> Path:
        return self._dataset / "masks" / image.name

    def write(self, sequences: Sequences, hair: Strands) -> None:
        save_arrays(self._dataset / "hair.npz", points=hair.points, radii=hair.radii)
        write_json(self.listing, {"version": VERSION} | asdict(sequences))

    def read(self, bone_count: int) -> Sequences:
        if not self.listing.exists():
            raise PetError(f"{self._dataset} has no hair in motion. Capture the animal with --dynamics.")
        with reading(self.listing):
            record = read_json(self.listing)
            if record["version"] != VERSION:
                raise PetError(f"{self.listing} was written by a later Neural Pets. Update to read it.")
            rate, bones = float(checked(record, "rate", float)), checked(record, "bones", np.int64, None)
            require(
                1 <= rate <= 1000 and 0 <= bones.min() <= bones.max() < bone_count, "a number is out of range"
            )
            takes = [
                HairTake(
                    str(take["label"]),
                    bool(take["held_out"]),
                    {k: int(v) for k, v in dict(take["views"]).items()},
                )
                for take in record["takes"]
            ]
            return Sequences(rate, bones.tolist(), takes)

    def read_hair(self) -> Strands:
        with reading(self._dataset / "hair.npz") as path:
            arrays = load_arrays(path)
            points = checked(arrays, "points", np.float32, None, None, 3)
            radii = checked(arrays, "radii", np.float32, *points.shape[:2])
            require(len(points) and points.shape[1] >= 2 and (radii >= 0).all(), "the strands are malformed")
            return Strands(points, radii)

    def write_frames(self, number: int, frames: HairFrames) -> None:
        half_floats = {
            name: getattr(frames, name).astype(np.float16) for name in ("directions", "forward", "backward")
        }
        save_arrays(self.take(number), **vars(frames) | half_floats)

    def read_frames(self, number: int, take: HairTake, bone_count: int) -> HairFrames:
        with reading(self.take(number), "Delete it, and run the same capture again.") as path:
            arrays = load_arrays(path)
            counts = checked(arrays, "counts", np.int64, None)
            require(len(counts) >= 16 and counts.min() > 0, "a take needs 16 frames, each with points")
            require(
                all(0 <= frame < len(counts) for frame in take.views.values()), "a view's frame is missing"
            )
            return HairFrames(
                checked(arrays, "world_from_rig", np.float64, len(counts), 4, 4),
                checked(arrays, "rig_from_bone", np.float64, len(counts), bone_count, 4, 4),
                counts,
                *(
                    checked(arrays, name, np.float32, int(counts.sum()), 3)
                    for name in ("points", "directions", "forward", "backward")
                ),
            )
