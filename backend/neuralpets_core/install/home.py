"""The backend's private folder.

Each installation goes into a new environment, `env-N`. Only a finished and tested one becomes current, when
its program is copied to `bin/neuralpets`, so an interrupted update leaves the old backend working.
"""

import json
import os
import re
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass
from pathlib import Path

from ..errors import PetError
from ..file_lock import try_lock
from .programs import PROGRAMS, SUFFIX

HOME_VARIABLE = "NEURALPETS_HOME"
_DEFAULT_NAME = ".neuralpets"
_LOCK, _RECORD = "neuralpets.lock", "backend.json"
_ENVIRONMENT = re.compile(r"env-(\d+)")


@dataclass(frozen=True)
class Installed:
    version: str
    environment: str  # its folder's name
    base_python: str  # which the environment needs
    build: str  # of torch


def is_private_environment(prefix: Path) -> bool:
    return (prefix.parent / _LOCK).exists() or prefix.name == _DEFAULT_NAME


class Home:
    def __init__(self) -> None:
        chosen = os.environ.get(HOME_VARIABLE)
        self.folder = Path(chosen).absolute() if chosen else Path.home() / _DEFAULT_NAME
        self.program = self.folder / PROGRAMS / f"neuralpets{SUFFIX}"
        self.downloads, self.pythons = self.folder / "downloads", self.folder / "python"
        self.log = self.folder / "install.log"

    def installed(self) -> Installed | None:
        """None for a backend of release 0.1.0 too, whose environment was this folder itself."""
        try:
            record = json.loads((self.folder / _RECORD).read_bytes())
            return Installed(*(str(record[name]) for name in Installed.__dataclass_fields__))
        except (OSError, ValueError, TypeError, KeyError):
            return None

    @property
    def is_in_use(self) -> bool:
        """Whether it holds a backend, or the downloads of an unfinished one."""
        return self.program.exists() or self.downloads.exists()

    @contextmanager
    def locked(self) -> Iterator[None]:
        """The lock ends with its holder. Its file also marks the folder as ours to empty."""
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            is_ours = self.folder.name == _DEFAULT_NAME or (self.folder / _LOCK).exists()
            if not is_ours and any(self.folder.iterdir()):
                raise PetError(f"{self.folder} holds other files. Set {HOME_VARIABLE} to an empty folder.")
            lock = (self.folder / _LOCK).open("a")
        except OSError as error:
            raise PetError(
                f"Cannot write {self.folder}: {error.strerror}. Set {HOME_VARIABLE} to a writable folder."
            ) from error
        with lock:
            if not try_lock(lock):
                raise PetError("Another Blender or terminal is installing the backend. Wait for it.")
            yield

    def _environments(self) -> dict[int, Path]:
        matches = (_ENVIRONMENT.fullmatch(path.name) for path in self.folder.iterdir())
        return {int(match[1]): self.folder / match[0] for match in matches if match}

    def new_environment(self) -> Path:
        """Under a new name, since the pip of a killed installer may still write to the last one."""
        return self.folder / f"env-{max(self._environments(), default=0) + 1}"

    def make_current(self, installed: Installed) -> None:
        """The program names its environment's Python by an absolute path, so a copy of it works."""
        self.program.parent.mkdir(exist_ok=True)
        new_program, new_record = self.program.with_name("new"), self.folder / "new.json"
        shutil.copy(self.folder / installed.environment / PROGRAMS / self.program.name, new_program)
        new_record.write_text(json.dumps(asdict(installed)))
        try:
            new_program.replace(self.program)
        except PermissionError:  # Windows lets a running program be renamed, but not replaced
            self.program.replace(self.program.with_name(f"old-{installed.environment}"))
            new_program.replace(self.program)
        new_record.replace(self.folder / _RECORD)

    def delete_unused_environments(self) -> None:
        """The program itself says which is current, also if the record was not written after it."""
        program = self.program.read_bytes() if self.program.is_file() else b""
        for environment in self._environments().values():
            if not re.search(rf"[/\\]{environment.name}[/\\]{PROGRAMS}".encode(), program):
                shutil.rmtree(environment, ignore_errors=True)

    def remove(self) -> None:
        """The program goes first, so that an interrupted removal leaves no broken backend to be found."""
        with self.locked():
            own = [
                self.program,
                self.folder / _RECORD,
                self.log,
                *self._environments().values(),
                self.pythons,
            ]
            if self.folder.name == _DEFAULT_NAME and (self.folder / "pyvenv.cfg").exists():
                own += [
                    self.folder / name for name in ("lib", "Lib", "lib64", "include", "share", "pyvenv.cfg")
                ]
            try:
                for path in (*own, self.program.parent, self.downloads):
                    if path.is_dir() and not path.is_symlink():
                        shutil.rmtree(path)
                    else:
                        path.unlink(missing_ok=True)
            except OSError as error:
                raise PetError(
                    f"Cannot delete {error.filename}: {error.strerror}. Close whatever uses the backend."
                ) from error
        with suppress(OSError):
            if [path.name for path in self.folder.iterdir()] == [_LOCK]:
                (self.folder / _LOCK).unlink()
                self.folder.rmdir()
