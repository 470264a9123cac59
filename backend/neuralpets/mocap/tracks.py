"""The track files of a take, each paired with its camera."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from neuralpets_core.errors import PetError
from neuralpets_core.progress import Progress, Report, ignore_progress

from ..io.keypoint_tables import MAX_FRAMES, read_keypoint_table
from ..io.tables import number
from .cameras import CalibratedCamera

_FRAMES_OF_SLACK = 2


@dataclass(frozen=True, eq=False)
class Tracks:
    cameras: Sequence[CalibratedCamera]
    names: tuple[str, ...]
    pixels: np.ndarray  # (C, T, K, 2); NaN where there is none
    confidence: np.ndarray  # (C, T, K); 0 where there is none
    first_frame: int = 0

    def subset(
        self, cameras: Any = slice(None), frames: slice = slice(None), keypoints: Any = slice(None)
    ) -> "Tracks":
        """`cameras` and `keypoints` are numpy indices."""
        rows, columns = np.arange(len(self.cameras))[cameras], np.arange(len(self.names))[keypoints]
        return Tracks(
            [self.cameras[row] for row in rows],
            tuple(self.names[column] for column in columns),
            self.pixels[rows, frames][:, :, columns],
            self.confidence[rows, frames][:, :, columns],
            self.first_frame + (frames.start or 0),
        )

    def reprojection_errors(self, points: np.ndarray) -> np.ndarray:
        """(C, T, K): pixels from the points (T, K, 3) to the tracks. NaN where either is missing."""
        return np.linalg.norm(
            np.array([camera.project(points) for camera in self.cameras]) - self.pixels, axis=-1
        )


def lenses_of(
    paths: Sequence[Path], cameras: Sequence[CalibratedCamera], what: str = "track files"
) -> list[CalibratedCamera]:
    """By a camera's name in the file's name or its folder's, and failing that by order."""

    def named(text: str) -> list[CalibratedCamera]:
        plain = re.sub(r"(?<=cam)(era)?[-_ ]?0*(?=\d)", "", text.lower())
        names = (re.sub(r"(?<=cam)(era)?[-_ ]?0*(?=\d)", "", lens.name.lower()) for lens in cameras)
        patterns = (rf"(?<![a-z0-9]){re.escape(name)}(?!(?!dlc)[a-z0-9])" for name in names)
        return [lens for lens, pattern in zip(cameras, patterns, strict=True) if re.search(pattern, plain)]

    found = [
        next((m[0] for m in map(named, (p.name, p.absolute().parent.name)) if len(m) == 1), None)
        for p in paths
    ]
    matched = [lens for lens in found if lens]
    if len(set(matched)) == len(paths):
        return matched
    if len(paths) == len(cameras) and len(set(matched)) == len(matched):
        return list(cameras)
    unclear = [
        path.name for path, lens in zip(paths, found, strict=True) if not lens or matched.count(lens) > 1
    ]
    raise PetError(
        f"The {len(paths)} {what} do not match the calibration's {len(cameras)} cameras "
        f"({', '.join(lens.name for lens in cameras)}): {', '.join(unclear)} name no camera of their own. "
        "Give one for each camera, named after it or in the same order."
    )


def _frame_numbers(path: Path, labels: Sequence[str]) -> np.ndarray:
    try:
        frames = np.array([number(label) for label in labels])
    except ValueError:  # pictures' names
        return np.arange(len(labels))
    if not ((frames >= 0) & (frames < MAX_FRAMES) & (frames % 1 == 0)).all():
        raise PetError(f"The first column of {path} is not frame numbers from 0 to {MAX_FRAMES}.")
    return frames.astype(int)


def read_tracks(
    paths: Sequence[Path],
    cameras: Sequence[CalibratedCamera],
    least_confidence: float = 0.5,
    frames: range | None = None,
    individual: str | None = None,
    report: Report = ignore_progress,
) -> Tracks:
    if len(paths) < 2:
        raise PetError("Tracks from two cameras or more are needed. Give a file for each.")
    paired, tables = lenses_of(paths, cameras), [read_keypoint_table(path, individual) for path in paths]
    numbers = [_frame_numbers(path, table.labels) for path, table in zip(paths, tables, strict=True)]
    counts = np.array([each.max() + 1 for each in numbers])
    if frames is None and np.ptp(counts):
        listing = ", ".join(f"{path.name} has {count}" for path, count in zip(paths, counts, strict=True))
        if np.ptp(counts) > _FRAMES_OF_SLACK:
            raise PetError(
                f"The tracks have different numbers of frames: {listing}. If they start together, "
                f"pass --frames 0-{counts.min() - 1}."
            )
        report(Progress("Reading", warning=f"The tracks' frame counts differ a little: {listing}."))
    frames = range(frames.start, min(frames.stop, counts.max())) if frames else range(counts.max())
    if not frames:
        raise PetError(f"The tracks end at frame {counts.max() - 1}. Choose --frames before that.")
    names = tuple(dict.fromkeys(name for table in tables for name in table.names))
    values = np.full((len(paths), len(frames), len(names), 3), np.nan)
    for camera, (table, own) in enumerate(zip(tables, numbers, strict=True)):
        wanted = (own >= frames.start) & (own < frames.stop)
        values[camera, own[wanted, None] - frames.start, [names.index(n) for n in table.names]] = (
            table.values[wanted]
        )
    values[~(values[..., 2] >= max(least_confidence, 1e-9))] = np.nan
    return Tracks(paired, names, values[..., :2], np.nan_to_num(values[..., 2]).clip(0, 1), frames.start)
