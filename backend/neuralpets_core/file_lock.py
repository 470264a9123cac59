"""A lock between processes, which the system releases when its holder closes the file or dies."""

import sys
from typing import IO


def try_lock(file: IO[str]) -> bool:
    """False if it is held through another open file."""
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        return False
    except OSError:  # a file system without locks
        pass
    return True
