"""One running `neuralpets serve`: poses go out and pictures come in."""

import subprocess
import tempfile
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from neuralpets_core.animal import Pose
from neuralpets_core.camera import Camera
from neuralpets_core.errors import PetError
from neuralpets_core.protocol.messages import PROTOCOL, Draw, Drawn, Ready, Refused, decode, encode
from neuralpets_core.protocol.process import read_ready, start, why_it_ended
from neuralpets_core.protocol.shared_memory import SharedMemory

_SECONDS_UNTIL_HUNG = 120.0


class BackendLost(PetError):
    """The process is gone or of no use, and its connection is closed."""


@dataclass(frozen=True, eq=False)
class Picture:
    """The part of a camera's frame that a pet covers."""

    camera: Camera
    corner: tuple[int, int]  # left and top, in the frame
    rgba: np.ndarray  # (H, W, 4) scene-linear, premultiplied, top row first; may be empty
    depth: np.ndarray  # (H, W) along the camera's z
    middle: float  # the mean depth
    voxel: float


@dataclass(frozen=True, eq=False)
class Answer:
    pictures: list[Picture]  # one for each camera
    seconds: float
    pixel_seconds: float


class Connection:
    """One request is under way at a time, so none can queue up and go stale."""

    def __init__(self, command: Sequence[str], device: str = "auto") -> None:
        self.device = ""  # its name, once the backend is ready
        self._memory = SharedMemory()
        self._log = tempfile.TemporaryFile()  # noqa: SIM115 - it lives as long as the process
        words = [*command, "serve", "--device", device, "--memory", self._memory.handle]
        try:
            self.process = start(
                words, stdout=subprocess.PIPE, stderr=self._log, pass_fds=self._memory.descriptors
            )
        except PetError:
            self._release()
            raise
        self._unread = b""
        self._asked: Draw | None = None
        self._asked_at = 0.0

    @property
    def is_free(self) -> bool:
        return bool(self.device) and self._asked is None

    def ask(self, pet: str, pose: Pose, pose_id: int, cameras: Sequence[Camera], antialias: bool) -> None:
        assert self.is_free
        slots = self._memory.write({name: array for name, array in vars(pose).items() if array is not None})
        self._asked, self._asked_at = Draw(pet, pose_id, list(cameras), antialias, slots), time.monotonic()
        with suppress(OSError):  # `receive` tells of a dead backend
            self.process.stdin.write(encode(self._asked))

    def receive(self, seconds: float = 0.0) -> Answer | Refused | None:
        """Wait up to `seconds` for the backend to get ready or to answer. Raises BackendLost."""
        while b"\n" not in self._unread:
            more = read_ready(self.process.stdout.fileno(), seconds)
            if more is None:
                if self._asked and time.monotonic() - self._asked_at > _SECONDS_UNTIL_HUNG:
                    raise self._lost("The backend stopped answering.")
                return None
            if not more:
                raise self._lost()
            self._unread += more
        line, _, self._unread = self._unread.partition(b"\n")
        try:
            message = decode(line)
        except ValueError:
            return None  # a wrapper script, or Python itself, may print before the backend starts
        if isinstance(message, Ready):
            if message.protocol != PROTOCOL:
                raise self._lost("The backend is of another release than the add-on. Install it again.")
            self.device = message.device
            return None
        asked, self._asked = self._asked, None
        if isinstance(message, Drawn) and asked:
            return self._answer(asked, message)
        return message if isinstance(message, Refused) else None

    def _answer(self, asked: Draw, drawn: Drawn) -> Answer:
        arrays = self._memory.read(drawn.arrays)
        pictures = [
            Picture(
                camera, (left, top), arrays[f"rgba{n}"], arrays[f"depth{n}"], drawn.middles[n], drawn.voxel
            )
            for n, (camera, (left, top)) in enumerate(zip(asked.cameras, drawn.corners, strict=True))
        ]
        return Answer(pictures, drawn.seconds, drawn.pixel_seconds)

    def _lost(self, reason: str = "") -> BackendLost:
        if not reason:
            with suppress(subprocess.TimeoutExpired):
                self.process.wait(2)
            self._log.seek(0)
            reason = why_it_ended(self.process.returncode or 0, self._log.read().decode(errors="replace"))
        self.close()
        return BackendLost(reason)

    def close(self) -> None:
        if not self._log.closed:
            self.process.kill()  # it holds nothing that needs saving
            self.process.wait()
            self.process.stdin.close()
            self.process.stdout.close()
            self._release()

    def _release(self) -> None:
        self._memory.close()
        self._log.close()
