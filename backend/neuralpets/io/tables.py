"""Text, JSON and CSV as editors and spreadsheets save them."""

import csv
import io
import math
import re
import unicodedata
from pathlib import Path
from typing import Any, NamedTuple

from neuralpets_core.errors import PetError
from neuralpets_core.formats.text import parse_json, read_text

_MISSING = {"", "nan", "na", "n/a", "#n/a", "null", "none", "-"}


class Row(NamedTuple):
    line: int
    cells: list[str]

    @property
    def width(self) -> int:
        """Up to its last cell that is not empty."""
        return max((index + 1 for index, cell in enumerate(self.cells) if cell), default=0)

    def padded(self, width: int) -> list[str]:
        """With empty cells added or removed at the end, to give at least `width`."""
        if len(self.cells) == width:
            return self.cells
        return (self.cells + [""] * width)[: max(width, self.width)]


def read_json(path: Path, text: str | None = None) -> Any:
    """`text` is the file's, if it has been read."""
    try:
        return parse_json(read_text(path) if text is None else text)
    except (ValueError, RecursionError) as error:
        raise PetError(f"{path} is not valid JSON: {error}. Mend it, or export it again.") from error


def read_rows(path: Path) -> list[Row]:
    """Each row that is not blank, with its line number. The delimiter is found from the file."""
    text = unicodedata.normalize("NFC", read_text(path))
    lines = text.split("\n", 12)[:12]
    # A decimal comma comes with another delimiter, which then outnumbers it in the header at least.
    counts = {mark: max(line[:20_000].count(mark) for line in lines) for mark in "\t;|,"}
    delimiter = next((mark for mark in "\t;|" if 2 * counts[mark] > counts[","]), ",")
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        rows = [(reader.line_num, [cell.strip() for cell in row]) for row in reader]
    except csv.Error as error:
        raise PetError(f"{path}, line {reader.line_num}: {error}. Export it again.") from error
    return [Row(line, cells) for line, cells in rows if any(cells)]


def is_number(cell: str) -> bool:
    try:
        return not math.isnan(number(cell))
    except ValueError:
        return False


def number(cell: str) -> float:
    """NaN for an empty cell. Of a comma and a point, the last is the decimal mark. Raises ValueError."""
    try:
        return float(cell)
    except ValueError:
        if cell.lower() in _MISSING:
            return float("nan")
    cell = re.sub(r"[\s'\u2019]", "", cell).replace("\u2212", "-")
    decimal = max(",.", key=cell.rfind)
    return float(cell.replace("." if decimal == "," else ",", "").replace(",", "."))
