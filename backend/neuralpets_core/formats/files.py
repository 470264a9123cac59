"""Writing files so that a failure or a kill never leaves half of one."""

import errno
import os
import secrets
import shutil
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ..errors import PetError

MODEL_SUFFIXES = (".blend", ".glb", ".gltf", ".fbx")
SCRATCH = ".*.part.*"  # a file being written, or what a killed write leaves behind


def write_error(path: Path, error: OSError) -> PetError:
    full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
    remedy = "Free some space or choose another disk." if full else "Choose a place you can write to."
    return PetError(f"Cannot write {path}: {error.strerror or error}. {remedy}")


def _replace_with_retries(scratch: Path, path: Path) -> None:
    """Windows refuses to replace a file while another process reads it."""
    for pause in (0.02, 0.1, 0.5):
        with suppress(PermissionError):
            scratch.replace(path)
            return
        time.sleep(pause)
    scratch.replace(path)


@contextmanager
def atomic_write(path: Path) -> Iterator[Path]:
    """Yield a scratch path with the same suffix, which takes the place of `path` on success."""
    # A random name, because process ids repeat between machines that share a disk.
    scratch = path.with_name(f".{path.stem[:48]}.{secrets.token_hex(4)}.part{path.suffix or '.tmp'}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield scratch
        with scratch.open("r+b") as written:
            os.fsync(written.fileno())
        _replace_with_retries(scratch, path)
    except OSError as error:
        raise write_error(path, error) from error
    finally:
        with suppress(OSError):
            scratch.unlink()


def require_writable(folder: Path, bytes_needed: int = 0) -> None:
    """Make `folder`, and fail now rather than after long work if it cannot take the output."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryFile(prefix=".", suffix=".part.tmp", dir=folder):
            free = shutil.disk_usage(folder).free
    except OSError as error:
        raise write_error(folder, error) from error
    if free < bytes_needed:
        raise PetError(
            f"Cannot write {folder}: it has {free / 1e6:.0f} MB free and this needs about "
            f"{bytes_needed / 1e6:.0f} MB. Free some space or choose another disk."
        )
