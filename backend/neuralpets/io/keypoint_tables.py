"""2D keypoints as DeepLabCut and SLEAP save them, in CSV and in HDF5."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from neuralpets_core.errors import PetError

from .safe_pickle import read_pickle
from .tables import number, read_rows

MAX_FRAMES = 1_000_000
_AXES = {"x": 0, "y": 1, "likelihood": 2, "score": 2}
_HEADERS = ("scorer", "individuals", "bodyparts", "coords")
_LEAST_SLEAP_SCORE = 0.6


@dataclass(frozen=True, eq=False)
class KeypointTable:
    names: tuple[str, ...]
    labels: list[str]  # a frame's number or a picture's path for each row
    values: np.ndarray  # (rows, keypoints, 3): x, y and confidence; NaN where there is none


def _one_of(animals: list[str], wanted: str | None) -> str:
    animals = [name for name in dict.fromkeys(animals) if name != "single"] or animals
    if wanted in animals or len(animals) == 1:
        return wanted if wanted in animals and wanted else animals[0]
    raise ValueError(f"it tracks several animals ({', '.join(animals)}): choose one with --individual")


def _table(
    columns: Sequence[tuple[str, ...]], labels: list[str], cells: np.ndarray, wanted: str | None
) -> KeypointTable:
    """A column is named by its animal, its keypoint and its axis."""
    animal = _one_of([column[0] for column in columns if column[2].lower() in _AXES], wanted)
    used = [
        (i, c[1], _AXES[c[2].lower()])
        for i, c in enumerate(columns)
        if c[0] == animal and c[2].lower() in _AXES
    ]
    names = tuple(dict.fromkeys(name for _, name, axis in used if axis == 0))
    if not names or not len(cells):
        raise ValueError("it holds no keypoints")
    values = np.full((len(cells), len(names), 3), (np.nan, np.nan, 1.0))
    for index, name, axis in (each for each in used if each[1] in names):
        values[:, names.index(name), axis] = cells[:, index]
    values[~np.isfinite(values).all(axis=2)] = np.nan
    return KeypointTable(names, labels, values)


def _cells(rows: list[tuple[int, list[str]]], first: int, width: int) -> np.ndarray:
    cells = np.full((len(rows), width), np.nan)
    for index, (line, row) in enumerate(rows):
        # The last cell of a row that was cut short may have lost digits.
        whole = (
            row[first : first + width]
            if len(row) >= first + width or index < len(rows) - 1
            else row[first:-1]
        )
        try:
            cells[index, : len(whole)] = [number(cell) for cell in whole]
        except ValueError as error:
            raise ValueError(f"line {line} holds something that is not a number ({error})") from error
        if any(row[first + width :]):
            raise ValueError(f"line {line} has more cells than the header; are its decimal commas unquoted?")
    return cells


def _trusting(table: KeypointTable) -> KeypointTable:
    """SLEAP leaves out what it did not find, and keeps a low score on points that were corrected by hand."""
    table.values[..., 2] = table.values[..., 2].clip(_LEAST_SLEAP_SCORE, 1)
    return table


def _sleap_csv(rows: list[tuple[int, list[str]]], wanted: str | None) -> KeypointTable:
    header = [cell for cell in rows[0][1] if cell]
    animal = _one_of([row[0] for _, row in rows[1:] if len(row) > 2], wanted)
    own = [(line, row) for line, row in rows[1:] if row[0] == animal and len(row) > 2]
    columns = [("", *name.rpartition(".")[::2]) for name in header[2:]]
    cells = _cells(own, 2, len(columns))
    scores = [index for index, column in enumerate(columns) if column[2] == "score"]
    cells[:, scores] = np.nan_to_num(cells[:, scores], nan=1)
    return _trusting(_table(columns, [row[1] for _, row in own], cells, None))


def _csv(path: Path, wanted: str | None) -> KeypointTable:
    rows = read_rows(path)
    for index, (_, row) in enumerate(rows[:12]):
        if [cell.lower() for cell in row[:2]] == ["track", "frame_idx"]:
            return _sleap_csv(rows[index:], wanted)
    heads = {
        row[0].lower(): (index, row) for index, (_, row) in enumerate(rows[:12]) if row[0].lower() in _HEADERS
    }
    if not {"bodyparts", "coords"} <= heads.keys():
        raise ValueError('it has no header rows "bodyparts" and "coords"')
    last, axes = heads["coords"]
    used = [index for index, cell in enumerate(axes) if index and cell]
    first, end = used[0], used[-1] + 1
    animals = heads["individuals"][1] if "individuals" in heads else [""] * end
    columns = [(animals[i], heads["bodyparts"][1][i], axes[i]) for i in range(first, end)]
    body = [(line, row) for line, row in rows[last + 1 :] if not row[0].startswith(("#", "```"))]
    return _table(
        columns, ["/".join(row[:first]) for _, row in body], _cells(body, first, len(columns)), wanted
    )


def _texts(dataset: Any) -> list[str]:
    return [item.decode("utf-8", "replace") if isinstance(item, bytes) else str(item) for item in dataset[()]]


def _sleap_h5(file: Any, wanted: str | None) -> KeypointTable:
    names, animals = _texts(file["node_names"]), _texts(file["track_names"]) or [""]
    track = animals.index(_one_of(animals, wanted))
    places = file["tracks"][track].transpose(2, 1, 0)
    scores = file["point_scores"][track].T if "point_scores" in file else np.ones(places.shape[:2])
    cells = np.dstack([places, np.nan_to_num(scores, nan=1)]).reshape(len(places), -1)
    columns = [("", name, axis) for name in names for axis in ("x", "y", "score")]
    return _trusting(_table(columns, [str(frame) for frame in range(len(cells))], cells, None))


def _levels(group: Any, prefix: str) -> list[tuple[str, ...]]:
    """An index of pandas' fixed format."""
    if prefix in group:
        return [(text,) for text in _texts(group[prefix])]
    count = int(group.attrs[f"{prefix}_nlevels"])
    levels = [
        np.array(_texts(group[f"{prefix}_level{n}"]))[group[f"{prefix}_label{n}"][()]] for n in range(count)
    ]
    return list(zip(*(level.tolist() for level in levels), strict=True))


def _h5(path: Path, wanted: str | None) -> KeypointTable:
    import h5py

    with h5py.File(path) as file:
        if "tracks" in file and "node_names" in file:
            return _sleap_h5(file, wanted)
        group = next((g for g in file.values() if "pandas_type" in g.attrs), None)
        if group is None:
            raise ValueError("it is neither DeepLabCut's table nor SLEAP's analysis file")
        if "table" in group:  # pandas pickles the column names, and its own reader would run that pickle
            table = group["table"]
            columns = read_pickle(bytes(table.attrs["values_block_0_kind"]))
            labels, cells = _texts(table["index"]), table["values_block_0"]
        else:
            columns, cells = _levels(group, "block0_items"), group["block0_values"][()]
            labels = ["/".join(row) for row in _levels(group, "axis1")]
    return _table(
        [tuple(map(str, c[1:] if len(c) > 3 else ("", *c[1:]))) for c in columns], labels, cells, wanted
    )


def read_keypoint_table(path: Path, individual: str | None = None) -> KeypointTable:
    try:
        return (_h5 if path.suffix.lower() in (".h5", ".hdf5", ".slp") else _csv)(path, individual)
    except (OSError, ValueError, LookupError, TypeError, RuntimeError, MemoryError) as error:
        raise PetError(f"Cannot read the keypoints in {path}: {error}.") from error
