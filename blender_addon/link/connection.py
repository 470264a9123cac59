"""A connection to one `neuralpets serve` process: it sends poses and receives pictures."""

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
from neuralpets_core.lighting import Lighting
from neuralpets_core.protocol.lighting_updates import LightingSender
from neuralpets_core.protocol.messages import PROTOCOL, Draw, Drawn, Ready, Refused, decode, encode
from neuralpets_core.protocol.process import OTHER_RELEASE, exit_reason, json_records, read_available, start
from neuralpets_core.protocol.shared_memory import SharedMemory
from neuralpets_core.version import require_backend_version

_REPLY_TIMEOUT_SECONDS = 120.0


class BackendLost(PetError):
    """The process has ended or cannot be used. Its connection is closed."""


@dataclass(frozen=True, eq=False)
class Picture:
    """The part of a camera's frame that a pet covers."""

    camera: Camera
    corner: tuple[int, int]  # left and top, in the frame
    rgba: np.ndarray  # (H, W, 4) scene-linear, premultiplied, top row first; may be empty
    depth: np.ndarray  # (H, W) along the camera's z
    mean_depth: float
    voxel_size: float  # in world units


@dataclass(frozen=True, eq=False)
class RenderResult:
    pictures: list[Picture]  # one for each camera
    seconds: float
    pixel_seconds: float


class Connection:
    """At most one request is in flight, so none can wait in a queue and become stale."""

    def __init__(self, command: Sequence[str], device: str = "auto") -> None:
        self.device = ""  # the device's name, once the backend is ready
        self.warning = ""  # why an NVIDIA card goes unused
        self._memory = SharedMemory()
        self._log = tempfile.TemporaryFile()  # noqa: SIM115 - it lives as long as the process
        argv = [*command, "serve", "--progress=json", "--device", device, "--memory", self._memory.handle]
        try:
            self.process = start(
                argv, stdout=subprocess.PIPE, stderr=self._log, pass_fds=self._memory.descriptors
            )
        except PetError:
            self._release()
            raise
        assert self.process.stdin and self.process.stdout
        self._stdin, self._stdout = self.process.stdin, self.process.stdout
        self._buffer = b""
        self._pending: Draw | None = None
        self._lightings = LightingSender()
        self._sent_at = 0.0

    @property
    def is_idle(self) -> bool:
        return bool(self.device) and self._pending is None

    def send_request(
        self,
        pet: str,
        pose: Pose,
        pose_id: int,
        cameras: Sequence[Camera],
        antialias: bool,
        lighting: Lighting | None = None,
    ) -> None:
        assert self.is_idle
        lighting_id, surroundings_id, arrays = self._lightings.pack(lighting)
        try:
            slots = self._memory.write(arrays | {name: a for name, a in vars(pose).items() if a is not None})
        except PetError:
            self._lightings.forget()
            raise
        self._pending = Draw(pet, pose_id, list(cameras), antialias, slots, lighting_id, surroundings_id)
        self._sent_at = time.monotonic()
        with suppress(OSError):  # `receive` reports a dead backend
            self._stdin.write(encode(self._pending))

    def receive(self, seconds: float = 0.0) -> RenderResult | Refused | None:
        """Wait up to `seconds` for the backend to get ready or to answer. Raises BackendLost."""
        while b"\n" not in self._buffer:
            data = read_available(self._stdout.fileno(), seconds)
            if data is None:
                if self._pending and time.monotonic() - self._sent_at > _REPLY_TIMEOUT_SECONDS:
                    raise self._lost("The backend stopped answering.")
                return None
            if not data:
                raise self._lost()
            self._buffer += data
        line, _, self._buffer = self._buffer.partition(b"\n")
        try:
            message = decode(line)
        except ValueError:
            return None  # a wrapper script, or Python itself, may print before the backend starts
        if isinstance(message, Ready):
            self._accept(message)
            return None
        request, self._pending = self._pending, None
        if isinstance(message, Drawn) and request:
            return self._result(request, message)
        self._lightings.forget()
        return message if isinstance(message, Refused) else None

    def _accept(self, ready: Ready) -> None:
        self._log.seek(0)
        records = json_records(self._log.read())
        try:
            require_backend_version(records[0] if records else {})
        except PetError as error:
            raise self._lost(str(error)) from error
        if ready.protocol != PROTOCOL:
            raise self._lost(OTHER_RELEASE)
        self.device = ready.device
        self.warning = " ".join(record["warning"] for record in records if record.get("warning"))

    def _result(self, request: Draw, drawn: Drawn) -> RenderResult:
        arrays = self._memory.read(drawn.arrays)
        pictures = [
            Picture(
                camera, (left, top), arrays[f"rgba{n}"], arrays[f"depth{n}"], drawn.middles[n], drawn.voxel
            )
            for n, (camera, (left, top)) in enumerate(zip(request.cameras, drawn.corners, strict=True))
        ]
        return RenderResult(pictures, drawn.seconds, drawn.pixel_seconds)

    def _lost(self, reason: str = "") -> BackendLost:
        if not reason:
            with suppress(subprocess.TimeoutExpired):
                self.process.wait(2)
            self._log.seek(0)
            reason = exit_reason(self.process.returncode or 0, self._log.read().decode(errors="replace"))
        self.close()
        return BackendLost(reason)

    def close(self) -> None:
        if not self._log.closed:
            self.process.kill()  # it holds nothing that needs saving
            self.process.wait()
            self._stdin.close()
            self._stdout.close()
            self._release()

    def _release(self) -> None:
        self._memory.close()
        self._log.close()
