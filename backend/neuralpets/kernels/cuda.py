"""Loads the kernels' cubin with PyCUDA and launches it on torch's tensors."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from typing import Any

import torch

from neuralpets_core.errors import PetError
from neuralpets_core.formats.files import atomic_write

from . import nvrtc
from .layout import TILE
from .source import Argument, cache_path, pack, program, signatures

_BLOCK = TILE * TILE


def _cubin(architecture: int) -> bytes:
    text = program("cuda")
    path = cache_path(".cubin", text, nvrtc.version(), str(architecture))
    if path.exists():
        return path.read_bytes()
    cubin = nvrtc.compile_cuda(text, architecture).cubin
    with suppress(PetError), atomic_write(path) as scratch:  # without a cache it is only slower to start
        scratch.write_bytes(cubin)
    return cubin


class CudaKernels:
    """`driver` is `pycuda.driver`. The context is torch's own, the device's primary one."""

    def __init__(self, driver: Any, device: torch.device, streams: Any = torch.cuda) -> None:
        self.device, self._streams = device, streams
        driver.init()
        card = driver.Device(device.index or 0)
        major, minor = card.compute_capability()
        self._context = card.retain_primary_context()
        with self._current():
            self._module = driver.module_from_buffer(_cubin(10 * major + minor))
            self._side_stream = driver.Stream()
            self._functions = {name: self._module.get_function(name) for name in signatures()}
            for name, parameters in signatures().items():
                codes = ("P" if p.pointer else "f" if p.dtype.is_floating_point else "i" for p in parameters)
                self._functions[name].prepare("i" + "".join(codes))

    @contextmanager
    def _current(self) -> Iterator[None]:
        """Pushed for each launch, since autograd calls from a thread of its own."""
        self._context.push()
        try:
            yield
        finally:
            self._context.pop()

    @contextmanager
    def _in_torch_order(self) -> Iterator[Any]:
        """The stream to launch on. PyCUDA cannot adopt torch's, so any but the default one is fenced."""
        current = self._streams.current_stream(self.device)
        if current.cuda_stream == 0:
            yield None
            return
        side = self._streams.ExternalStream(self._side_stream.handle, device=self.device)
        side.wait_stream(current)
        yield self._side_stream
        current.wait_stream(side)

    def launch(self, name: str, count: int, **arguments: Argument) -> None:
        values = pack(name, self.device, arguments)
        if count == 0:  # an empty grid is an error
            return
        grid = (-(-count // _BLOCK), 1)
        with self._current(), self._in_torch_order() as stream:
            self._functions[name].prepared_async_call(grid, (_BLOCK, 1, 1), stream, count, *values)

    def synchronize(self) -> None:
        self._streams.synchronize(self.device)


@cache
def cuda_kernels() -> CudaKernels:
    if not torch.cuda.is_available():
        if torch.version.cuda is None:
            raise PetError(
                "This torch is built without CUDA. For an NVIDIA GPU, install a CUDA build of torch, "
                'then run `pip install ".[cuda]"` in the Neural Pets folder.'
            )
        raise PetError("torch finds no NVIDIA GPU. Check the driver with `nvidia-smi`.")
    try:
        import pycuda.driver as driver
    except ImportError as error:
        raise PetError(
            f'PyCUDA does not load ({error}). Install the CUDA toolkit, then run `pip install ".[cuda]"` '
            "in the Neural Pets folder."
        ) from error
    torch.cuda.init()
    try:
        return CudaKernels(driver, torch.device("cuda", torch.cuda.current_device()))
    except driver.Error as error:
        raise PetError(f"The GPU refused the kernels ({error}). Update the NVIDIA driver.") from error
