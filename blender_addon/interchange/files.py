"""Writing files so that a failure or a kill never leaves half of one."""

import errno
import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from .errors import PetError


def write_error(path: Path, error: OSError) -> PetError:
    full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
    remedy = "Free some space or choose another disk." if full else "Choose a place you can write to."
    return PetError(f"Cannot write {path}: {error.strerror or error}. {remedy}")


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a scratch path with the same suffix, which takes the place of `path` on success."""
    scratch = path.with_name(f".{path.stem[:80]}.{os.getpid()}.part{path.suffix}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield scratch
        with scratch.open("r+b") as written:
            os.fsync(written.fileno())
        scratch.replace(path)
    except OSError as error:
        raise write_error(path, error) from error
    finally:
        with suppress(OSError):
            scratch.unlink()


def require_writable(folder: Path, bytes_needed: int = 0) -> None:
    """Make `folder`, and fail now rather than after long work if it cannot take the output."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=folder):
            free = shutil.disk_usage(folder).free
    except OSError as error:
        raise write_error(folder, error) from error
    if free < bytes_needed:
        raise PetError(
            f"Cannot write {folder}: it has {free / 1e6:.0f} MB free and this needs about "
            f"{bytes_needed / 1e6:.0f} MB. Free some space or choose another disk."
        )
