"""Reading text, however an editor saved it."""

import codecs
import json
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from ..errors import PetError
from ..limits import MAX_TEXT_BYTES
from ..progress import Progress, Report, ignore_progress

# Windows-1252, with its five unused bytes as in Latin-1.
_WESTERN = {byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(0x80, 0xA0)}
_QUOTED = re.compile(r""""[^"\n]*"|'[^'\n]*'""")
# What other code pages look like when read as Western: symbols, or accented letters without plain ones.
_NOT_WESTERN = re.compile(
    r"[^\0-\x7f\xc0-\xd6\xd8-\xf6\xf8-\xff\xa0\xb0\u0153\u2013\u2014\u2019]"
    r"|[^\0-\x7f]{3}|(?<![A-Za-z])[^\0-\x7f]{2}(?![A-Za-z])"
)


def _decode(data: bytes) -> tuple[str, bool]:
    """The text, and whether its encoding is a guess."""
    for marks, encoding in (
        ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
        ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
    ):
        if data.startswith(marks):
            return data.decode(encoding, "replace"), False
    if b"\0" in data[:2]:
        return data.decode("utf-16-be" if data[0] == 0 else "utf-16-le", "replace"), False
    try:
        return data.decode("utf-8-sig"), False
    except UnicodeDecodeError:
        return data.decode("latin-1").translate(_WESTERN), True


def _read(path: Path, max_bytes: int) -> tuple[str, bool]:
    try:
        if path.stat().st_size > max_bytes:
            raise PetError(f"Cannot read {path}: it is larger than {max_bytes >> 20} MB. Split it up.")
        text, is_guess = _decode(path.read_bytes())
    except OSError as error:
        raise PetError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
    return re.sub(r"\r+\n?", "\n", text).rstrip("\x1a\0"), is_guess


def read_text(path: Path, max_bytes: int = MAX_TEXT_BYTES) -> str:
    """Line ends become "\\n". Text that is not Unicode is read as Western, so only its names can be wrong."""
    return _read(path, max_bytes)[0]


def read_text_with_names(
    path: Path, max_bytes: int = MAX_TEXT_BYTES, report: Report = ignore_progress
) -> str:
    """As `read_text`, for JSON whose quoted strings name files, and so must be read exactly."""
    text, is_guess = _read(path, max_bytes)
    names = [match for match in _QUOTED.finditer(text) if not match[0].isascii()] if is_guess else []
    for match in (match for match in names if _NOT_WESTERN.search(match[0])):
        line = text.count("\n", 0, match.start()) + 1
        raise PetError(f"{path}, line {line}: the file's encoding is unknown. Save it as UTF-8.")
    if names:
        warning = f"{path.name} is not UTF-8. If {listed(m[0] for m in names)} is misread, save it as UTF-8."
        report(Progress("Reading", warning=warning))
    return text


def _unique_keys(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    table = dict(pairs)
    if len(table) < len(pairs):
        for key in (key for key, value in pairs if value is not table[key] and value != table[key]):
            raise ValueError(f'"{key}" is given twice')
    return table


def parse_json(text: str) -> Any:
    """As `json.loads`, which would drop the first of two values with one key. Raises ValueError."""
    return json.loads(text, object_pairs_hook=_unique_keys)


def listed(names: Iterable[str], limit: int = 8) -> str:
    """For a message: "a, b and 3 more"."""
    unique = list(dict.fromkeys(names))
    return ", ".join(unique[:limit]) + (f" and {len(unique) - limit} more" if len(unique) > limit else "")
