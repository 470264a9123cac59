"""Text, JSON and CSV as editors and spreadsheets save them."""

import csv
import io
import json
import re
from pathlib import Path
from typing import Any

from neuralpets_core.errors import PetError
from neuralpets_core.formats.text import read_text

_MISSING = {"", "nan", "na", "n/a", "#n/a", "null", "none", "-"}


def read_json(path: Path) -> Any:
    try:
        return json.loads(read_text(path))
    except (ValueError, RecursionError) as error:
        raise PetError(f"{path} is not valid JSON: {error}. Mend it, or export it again.") from error


def read_rows(path: Path) -> list[tuple[int, list[str]]]:
    """Each row that is not blank, with its line number. The delimiter is found from the file."""
    text = read_text(path)
    lines = text.split("\n", 12)[:12]
    # A decimal comma comes with another delimiter, which then outnumbers it in the header at least.
    counts = {mark: max(line[:20_000].count(mark) for line in lines) for mark in "\t;|,"}
    delimiter = next((mark for mark in "\t;|" if 2 * counts[mark] > counts[","]), ",")
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        rows = [(reader.line_num, [cell.strip() for cell in row]) for row in reader]
    except csv.Error as error:
        raise PetError(f"{path}, line {reader.line_num}: {error}. Export it again.") from error
    return [(line, row) for line, row in rows if any(row)]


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
