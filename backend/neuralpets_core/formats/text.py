"""Reading text, however an editor saved it."""

import codecs
import re
from pathlib import Path

from ..errors import PetError
from ..limits import MAX_TEXT_BYTES


def _decode(data: bytes) -> str:
    for marks, encoding in (
        ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
        ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
    ):
        if data.startswith(marks):
            return data.decode(encoding, "replace")
    if b"\0" in data[:2]:
        return data.decode("utf-16-be" if data[0] == 0 else "utf-16-le", "replace")
    try:
        return data.decode("utf-8-sig")
    except UnicodeDecodeError:
        return data.decode("latin-1")  # only names can differ, and a wrong one is reported where it is used


def read_text(path: Path, max_bytes: int = MAX_TEXT_BYTES) -> str:
    """Line ends become "\\n"."""
    try:
        if path.stat().st_size > max_bytes:
            raise PetError(f"Cannot read {path}: it is larger than {max_bytes >> 20} MB. Split it up.")
        return re.sub(r"\r+\n?", "\n", _decode(path.read_bytes())).rstrip("\x1a\0")
    except OSError as error:
        raise PetError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
