"""The record that every keypoint format is read into. Readers raise ValueError with the cause."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from neuralpets_core.formats.text import listed

MAX_FRAMES = 1_000_000
AXES = {"x": 0, "y": 1, "likelihood": 2, "score": 2, "confidence": 2}
_NO_ANIMAL = "single"  # DeepLabCut's name for the owner of points that belong to no animal
_MIN_SLEAP_SCORE = 0.6


@dataclass(frozen=True, eq=False)
class KeypointTable:
    names: tuple[str, ...]
    labels: list[str]  # a frame's number or a picture's path for each row
    values: np.ndarray  # (rows, keypoints, 3): x, y and confidence; NaN where there is none
    unused: list[str] = field(default_factory=list)  # what else the file holds, for a warning
    sparse: bool = False  # frames without the animal have no row, so the video may be longer

    def has_values(self, row: int) -> bool:
        return not np.isnan(self.values[row]).all()


class Column(NamedTuple):
    animal: str
    keypoint: str
    axis: str

    @property
    def is_coordinate(self) -> bool:
        return self.axis.lower() in AXES

    def __str__(self) -> str:
        return " ".join(filter(None, self))


def choose_animal(animals: Iterable[str], wanted: str | None) -> tuple[str, list[str]]:
    """The animal to read, and an entry for `KeypointTable.unused` if it is not the one asked for."""
    everyone = list(dict.fromkeys(animals))
    names = [name for name in everyone if name != _NO_ANIMAL] or everyone
    if not names:
        raise ValueError("it holds no keypoints")
    if wanted is not None and wanted in names:
        return wanted, []
    if len(names) > 1:
        raise ValueError(f"it tracks several animals ({', '.join(names)}): choose one with --individual")
    return names[0], [f'--individual, as its only animal is "{names[0]}"'] * bool(wanted and names[0])


def checked_table(
    names: Sequence[str], labels: list[str], values: np.ndarray, unused: list[str]
) -> KeypointTable:
    """A point without a confidence was placed by hand, and gets 1."""
    if not names or not len(values):
        raise ValueError("it holds no keypoints")
    if len(set(names)) < len(names):
        raise ValueError(f"it has two keypoints named {max(names, key=names.count)}")
    for row, keypoint, _ in np.argwhere(np.isinf(values))[:1]:
        raise ValueError(f"{names[keypoint]} is infinite in row {labels[row]}")
    values[np.isnan(values[..., 2]), 2] = 1
    values[np.isnan(values).any(axis=2)] = np.nan
    return KeypointTable(tuple(names), labels, values, unused)


def table_from_columns(
    columns: Sequence[Column], labels: list[str], cells: np.ndarray, wanted: str | None
) -> KeypointTable:
    """`cells` (rows, columns), with the columns in any order."""
    animal, unused = choose_animal((column.animal for column in columns if column.is_coordinate), wanted)
    indices: dict[tuple[str, int], int] = {}
    others = []
    for index, column in enumerate(columns):
        if column.is_coordinate and column.animal == animal:
            if indices.setdefault((column.keypoint, AXES[column.axis.lower()]), index) != index:
                raise ValueError(f'it has two columns for "{column}": keep one')
        elif not column.is_coordinate or column.animal == _NO_ANIMAL:
            others.append(str(column) or "with no name")
    names = list(dict.fromkeys(name for name, axis in indices if axis < 2))
    for name, axis in ((name, axis) for name in names for axis in (0, 1) if (name, axis) not in indices):
        raise ValueError(f'"{name}" has no column {"xy"[axis]}')
    values = np.full((len(cells), len(names), 3), np.nan)
    for (name, axis), index in indices.items():
        if name in names:
            values[:, names.index(name), axis] = cells[:, index]
        else:
            others.append(str(columns[index]))
    return checked_table(names, labels, values, unused + [f"the columns {listed(others)}"] * bool(others))


def with_sleap_scores(table: KeypointTable, sparse: bool) -> KeypointTable:
    """SLEAP leaves out what it did not find, and keeps a low score on points that were corrected by hand."""
    table.values[..., 2] = table.values[..., 2].clip(_MIN_SLEAP_SCORE, 1)
    return replace(table, sparse=sparse)
