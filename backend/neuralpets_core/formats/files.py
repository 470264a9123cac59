"""Writing files so that a failure or a kill never leaves half of one."""

import errno
import os
import secrets
import shutil
import stat
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ..errors import PetError
from ..limits import MAX_BLENDER_PATH_BYTES

MODEL_SUFFIXES = (".blend", ".glb", ".gltf", ".fbx")
SCRATCH = ".*.part.*"  # a file being written, or what a killed write leaves behind


def write_error(path: Path, error: OSError) -> PetError:
    full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
    remedy = "Free some space or choose another disk." if full else "Choose a place you can write to."
    remedy = "Choose a shorter name." if error.errno == errno.ENAMETOOLONG else remedy
    return PetError(f"Cannot write {path}: {error.strerror or error}. {remedy}")


def blender_path(path: Path) -> Path:
    """Absolute, and spelled so that Blender finds the same file as the system. Refuses what it would cut."""
    # Blender removes ".." without following links, and takes a leading "//" for the .blend's folder.
    path = path.absolute()
    if ".." in path.parts:
        path = path.parent.resolve() / path.name if path.name != ".." else path.resolve()
    if path.anchor == "//":
        path = Path("/", *path.parts[1:])
    if len(os.fsencode(path)) > MAX_BLENDER_PATH_BYTES:
        raise PetError(
            f"{path} is too long a path for Blender. Choose one of at most {MAX_BLENDER_PATH_BYTES} bytes."
        )
    return path


def _replace_with_retries(scratch: Path, path: Path) -> None:
    """Windows refuses to replace a file while another process reads it."""
    for pause in (0.02, 0.1, 0.5):
        with suppress(PermissionError):
            scratch.replace(path)
            return
        time.sleep(pause)
    scratch.replace(path)


def _scratch_path(path: Path) -> Path:
    # A random name, because process ids repeat between machines that share a disk.
    return path.with_name(f".{path.stem[:48]}.{secrets.token_hex(4)}.part{path.suffix or '.tmp'}")


@contextmanager
def atomic_write(path: Path) -> Iterator[Path]:
    """Yield a scratch path with the same suffix, which takes the place of `path` on success."""
    scratch = _scratch_path(path)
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


def require_output(path: Path, *suffixes: str, source: Path | None = None) -> None:
    """Fail before the work if `path` has another suffix, is the `source`, or is unwritable."""
    if path.suffix.lower() not in suffixes:
        raise PetError(f"Cannot write {path}: give a name that ends in {' or '.join(suffixes)}.")
    if path.suffix.lower() == ".blend":
        blender_path(path)
    require_writable(path.parent)
    require_file_name(path)
    with suppress(OSError):
        if source and path.samefile(source):
            raise PetError(
                f"{path} is the input, which is never changed. Choose another name for the output."
            )


def require_file_name(path: Path) -> None:
    """Fail if `atomic_write` could not write a file of this name, because it is too long or taken."""
    try:
        for name in (path, _scratch_path(path)):
            with suppress(FileNotFoundError):
                if stat.S_ISDIR(name.stat().st_mode):
                    raise PetError(f"Cannot write {path}: it is a folder. Choose another name.")
    except OSError as error:
        raise write_error(path, error) from error
