"""The track files of a take, each paired with its camera."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress
from pathlib import Path

import numpy as np

from neuralpets_core.errors import PetError
from neuralpets_core.formats.text import listed
from neuralpets_core.progress import Progress, Report, ignore_progress

from ..body.names import unified_spellings
from ..io.keypoint_tables import read_keypoint_table
from ..io.keypoints.table import MAX_FRAMES, KeypointTable
from ..io.tables import is_number, number
from .cameras import CalibratedCamera
from .pairing import frame_numbers_in, pair_cameras

_MAX_COUNT_DIFFERENCE = 2  # frames
lenses_of = pair_cameras  # its name in release 0.1.0

Index = slice | Sequence[bool] | np.ndarray


@dataclass(frozen=True, eq=False)
class Tracks:
    cameras: Sequence[CalibratedCamera]
    names: tuple[str, ...]
    pixels: np.ndarray  # (C, T, K, 2); NaN where there is none
    confidence: np.ndarray  # (C, T, K); 0 where there is none
    first_frame: int = 0

    def subset(
        self, cameras: Index = slice(None), frames: slice = slice(None), keypoints: Index = slice(None)
    ) -> "Tracks":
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


def _numbered_rows(path: Path, table: KeypointTable) -> tuple[np.ndarray, np.ndarray]:
    """The frame numbers and values of a table with numbered rows. Notes without values are skipped."""
    rows = [row for row, label in enumerate(table.labels) if is_number(label) or table.has_values(row)]
    for label in (table.labels[row] for row in rows if not is_number(table.labels[row])):
        raise PetError(f'{path} has a row "{label}" among its numbered frames. Remove it, or number it.')
    frames = np.array([number(table.labels[row]) for row in rows])
    if not ((frames >= 0) & (frames < MAX_FRAMES)).all() or (frames % 1).any():
        raise PetError(f"The first column of {path} is not frame numbers from 0 to {MAX_FRAMES}.")
    frames, values = frames.astype(int), table.values[rows]
    _, first, inverse = np.unique(frames, return_index=True, return_inverse=True)
    repeated = ~np.isclose(values, values[first[inverse]], equal_nan=True).all(axis=(1, 2))
    if repeated.any():
        raise PetError(
            f"{path} has frame {frames[repeated][0]} twice. Keep one take in a file, and give each animal "
            "a track of its own."
        )
    return frames, values


def _picture_numbers(labels: Sequence[str]) -> np.ndarray | None:
    """The frame numbers in pictures' names, if each has one of its own."""
    numbers = frame_numbers_in([re.split(r"[/\\]", label)[-1].rsplit(".", 1)[0] for label in labels])
    return np.array(numbers) if numbers and max(numbers) < MAX_FRAMES else None


def _frames_and_values(
    paths: Sequence[Path], tables: Sequence[KeypointTable], report: Report
) -> list[tuple[np.ndarray, np.ndarray]]:
    """Rows are paired by frame number, or by the number in their picture's name, or else by order."""
    named = [not any(map(is_number, table.labels)) for table in tables]
    numbers = [
        _picture_numbers(t.labels) if is_named else None for t, is_named in zip(tables, named, strict=True)
    ]
    sets = [set() if own is None else set(own.tolist()) for own in compress(numbers, named)]
    if sets and not set.intersection(*sets):
        files = listed(path.name for path in compress(paths, named))
        report(Progress("Reading", warning=f"The rows of {files} share no frame numbers, and go in order."))
        numbers = [None] * len(tables)
    return [
        (np.arange(len(table.labels)) if own is None else own, table.values)
        if is_named
        else _numbered_rows(path, table)
        for path, table, is_named, own in zip(paths, tables, named, numbers, strict=True)
    ]


def read_tracks(
    paths: Sequence[Path],
    cameras: Sequence[CalibratedCamera],
    min_confidence: float = 0.5,
    frames: range | None = None,
    individual: str | None = None,
    report: Report = ignore_progress,
) -> Tracks:
    if len(paths) < 2:
        raise PetError("Tracks from two cameras or more are needed. Give a file for each.")
    paired = pair_cameras(paths, cameras, report=report)
    tables = [read_keypoint_table(path, individual, report) for path in paths]
    rows = _frames_and_values(paths, tables, report)
    counts = np.array([numbers.max() + 1 for numbers, _ in rows])
    if frames is None and np.ptp(counts):
        listing = ", ".join(f"{path.name} has {count}" for path, count in zip(paths, counts, strict=True))
        complete = counts[[not table.sparse for table in tables]]
        if len(complete) and counts.max() - complete.min() > _MAX_COUNT_DIFFERENCE:
            raise PetError(
                f"The tracks have different numbers of frames: {listing}. If they start together, "
                f"pass --frames 0-{counts.min() - 1}."
            )
        degree = " a little" if np.ptp(counts) <= _MAX_COUNT_DIFFERENCE else ""
        report(Progress("Reading", warning=f"The tracks' frame counts differ{degree}: {listing}."))
    frames = range(frames.start, min(frames.stop, counts.max())) if frames else range(counts.max())
    if not frames:
        raise PetError(f"The tracks end at frame {counts.max() - 1}. Choose --frames before that.")
    spellings = unified_spellings([table.names for table in tables])
    names = tuple(dict.fromkeys(spellings.values()))
    values = np.full((len(paths), len(frames), len(names), 3), np.nan)
    for view, (table, (numbers, own)) in enumerate(zip(tables, rows, strict=True)):
        wanted = (numbers >= frames.start) & (numbers < frames.stop)
        columns = [names.index(spellings[name]) for name in table.names]
        values[view, numbers[wanted, None] - frames.start, columns] = own[wanted]
    values[~(values[..., 2] >= max(min_confidence, 1e-9))] = np.nan
    for path, own in zip(paths, values, strict=True):
        if np.isnan(own).all():
            warning = f"{path.name} has no keypoint with a confidence of {min_confidence:g} in these frames."
            report(Progress("Reading", warning=warning))
    return Tracks(paired, names, values[..., :2], np.nan_to_num(values[..., 2]).clip(0, 1), frames.start)
