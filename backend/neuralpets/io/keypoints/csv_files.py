"""DeepLabCut's and SLEAP's CSV files, also after a spreadsheet has saved them."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ..tables import Row, is_number, number, read_rows
from .table import AXES, Column, KeypointTable, choose_animal, table_from_columns, with_sleap_scores

_HEADER_LINES = 12
_DEEPLABCUT_HEADERS = ("scorer", "individuals", "bodyparts", "coords")
_SLEAP_METADATA = re.compile(r"track|frame_idx|video\w*|(instance|track|tracking)?[._]?score", re.IGNORECASE)


def read_csv(path: Path, individual: str | None) -> KeypointTable:
    rows = [row for row in read_rows(path) if not row.cells[0].startswith("```")]
    for index, row in enumerate(rows[:_HEADER_LINES]):
        words = [cell.lower() for cell in row.cells]
        if "frame_idx" in words:
            return _sleap(row, rows[index + 1 :], individual)
        if "coords" in words:
            return _deeplabcut(rows[: index + 1], rows[index + 1 :], words.index("coords"), individual)
    raise ValueError('it has no header rows "bodyparts" and "coords", nor a column "frame_idx"')


def _data_rows(rows: list[Row], headers: Sequence[Row], width: int) -> list[Row]:
    """Without comments and repeated headers, and padded to `width`. `_cells` deals with a cut last row."""
    data, repeats = [], [header.padded(width) for header in headers]
    for row in rows:
        if row.cells[0].startswith("#") or row.padded(width) in repeats:
            continue
        if {"bodyparts", "coords", "scorer", "frame_idx"} & {cell.lower() for cell in row.cells[:4]}:
            raise ValueError(f"line {row.line} starts a second table: save each in a file of its own")
        if any(row.cells[width:]):
            raise ValueError(
                f"line {row.line} has more cells than the header; are its decimal commas unquoted?"
            )
        data.append(row)
    return data


def _cells(rows: list[Row], columns: dict[int, Column], last_line: int) -> np.ndarray:
    """The numbers of the coordinate columns, by their indices in the file. Other columns stay NaN."""
    cells, width = np.full((len(rows), len(columns)), np.nan), max(columns, default=0) + 1
    used = [(slot, index) for slot, (index, column) in enumerate(columns.items()) if column.is_coordinate]
    for values, row in zip(cells, rows, strict=True):
        texts = row.padded(width)
        for slot, index in used:
            # The last cell of a file that was cut short may have lost digits.
            if row.line == last_line and len(row.cells) < width and index >= len(row.cells) - 1:
                values[slot] = 0 if AXES[columns[index].axis.lower()] == 2 else np.nan
                continue
            try:
                values[slot] = number(texts[index])
            except ValueError:
                raise ValueError(
                    f'line {row.line} holds something that is not a number ("{texts[index][:40]}")'
                ) from None
    return cells


def _sleap(header: Row, body: list[Row], individual: str | None) -> KeypointTable:
    words, width = [cell.lower() for cell in header.cells], header.width
    rows = [row for row in _data_rows(body, [header], width) if row.width > 2]

    def texts(name: str) -> list[str]:
        return [row.padded(width)[words.index(name)] if name in words else "" for row in rows]

    if any(len(set(texts(word))) > 1 for word in words if word.startswith("video")):
        raise ValueError("it holds several videos: export each to a file of its own")
    animal, unused = choose_animal(texts("track"), individual)
    rows = [row for row, track in zip(rows, texts("track"), strict=True) if track == animal]
    columns = {
        index: Column("", *name.rpartition(".")[::2])
        for index, name in enumerate(header.cells[:width])
        if name and not _SLEAP_METADATA.fullmatch(name)
    }
    if not any(column.keypoint for column in columns.values()):
        raise ValueError('it has no columns such as "nose.x": export it as an analysis CSV')
    cells = _cells(rows, columns, body[-1].line)
    table = table_from_columns(list(columns.values()), texts("frame_idx"), cells, None)
    table.unused.extend(unused)
    return with_sleap_scores(table, sparse=True)


def _unmerged(cells: list[str]) -> list[str]:
    """A spreadsheet saves merged cells with their text in the first only."""
    filled = cells[:1]
    for cell in cells[1:]:
        filled.append(cell or filled[-1])
    return filled


def _deeplabcut(top: list[Row], body: list[Row], label_column: int, individual: str | None) -> KeypointTable:
    named = {row.padded(label_column + 1)[label_column].lower(): row for row in top}
    headers = {word: named[word] for word in _DEEPLABCUT_HEADERS if word in named}
    if "bodyparts" not in headers:
        raise ValueError('it has no header rows "bodyparts" and "coords"')
    width = max(header.width for header in headers.values())
    rows = _data_rows(body, list(headers.values()), width)
    scorers, animals, keypoints, axes = (
        headers.get(word, Row(0, [])).padded(width) for word in _DEEPLABCUT_HEADERS
    )
    # A picture's path may be split over the columns that follow the first, which then have no header.
    label_end = label_column + 1
    if not any(is_number(row.padded(width)[label_column]) for row in rows):
        while label_end < width and not any(each[label_end] for each in (scorers, keypoints, axes)):
            label_end += 1
    owners, parts = _unmerged(animals), _unmerged(keypoints)
    columns = {
        index: Column(owners[index], parts[index], axes[index])
        if axes[index].lower() in AXES
        else Column("", keypoints[index] or scorers[index], axes[index])
        for index in range(width)
        if not label_column <= index < label_end
        and (axes[index] or any(row.padded(width)[index] for row in rows))
    }
    labels = ["/".join(row.padded(width)[label_column:label_end]) for row in rows]
    cells = _cells(rows, columns, body[-1].line if body else 0)
    return table_from_columns(list(columns.values()), labels, cells, individual)
