"""Two ways to load a cubin and launch its kernels: PyCUDA, and NVIDIA's `cuda-bindings` wheel.

Both use the device's primary context, which is torch's, and push it for each call, since autograd calls from
a thread of its own. A kernel's parameters are given as `struct` codes: P, i or f.
"""

import ctypes
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, Protocol

import torch

from neuralpets_core.errors import PetError

_C_TYPES = {"P": ctypes.c_void_p, "i": ctypes.c_int, "f": ctypes.c_float}


class DriverError(PetError):
    def __init__(self, cause: object) -> None:
        super().__init__(f"The GPU refused the kernels ({cause}). Update the NVIDIA driver.")


class Launcher(Protocol):
    name: str
    architecture: int  # 75 is compute capability 7.5

    def load(self, cubin: bytes, parameter_codes: Mapping[str, str]) -> None: ...

    def launch(self, kernel: str, blocks: int, threads: int, values: Sequence[int | float]) -> None:
        """Queue it after the work on torch's current stream, and before what torch queues next."""


class PyCudaLauncher:
    """`driver` is `pycuda.driver`, and `streams` is `torch.cuda`."""

    name = "PyCUDA"

    def __init__(self, driver: Any, device: torch.device, streams: Any = torch.cuda) -> None:
        self._driver, self._device, self._streams = driver, device, streams
        try:
            driver.init()
            card = driver.Device(device.index or 0)
            major, minor = card.compute_capability()
            self._context = card.retain_primary_context()
        except driver.Error as error:
            raise DriverError(error) from error
        self.architecture = 10 * major + minor

    def load(self, cubin: bytes, parameter_codes: Mapping[str, str]) -> None:
        with self._current():
            self._module = self._driver.module_from_buffer(cubin)
            self._side_stream = self._driver.Stream()
            self._functions = {name: self._module.get_function(name) for name in parameter_codes}
            for name, codes in parameter_codes.items():
                self._functions[name].prepare(codes)

    def launch(self, kernel: str, blocks: int, threads: int, values: Sequence[int | float]) -> None:
        with self._current(), self._in_torch_order() as stream:
            self._functions[kernel].prepared_async_call((blocks, 1), (threads, 1, 1), stream, *values)

    @contextmanager
    def _current(self) -> Iterator[None]:
        self._context.push()
        try:
            yield
        except self._driver.Error as error:
            raise DriverError(error) from error
        finally:
            self._context.pop()

    @contextmanager
    def _in_torch_order(self) -> Iterator[Any]:
        """The stream to launch on. PyCUDA cannot adopt torch's, so any but the default one is fenced."""
        current = self._streams.current_stream(self._device)
        if current.cuda_stream == 0:
            yield None
            return
        side = self._streams.ExternalStream(self._side_stream.handle, device=self._device)
        side.wait_stream(current)
        yield self._side_stream
        current.wait_stream(side)


class BindingsLauncher:
    """`driver` is `cuda.bindings.driver`, and `streams` is `torch.cuda`. It uses torch's own stream."""

    name = "cuda-bindings"

    def __init__(self, driver: Any, device: torch.device, streams: Any = torch.cuda) -> None:
        self._driver, self._device, self._streams = driver, device, streams
        self._call("cuInit", 0)
        card, attributes = self._call("cuDeviceGet", device.index or 0), driver.CUdevice_attribute
        major, minor = (
            self._call("cuDeviceGetAttribute", attribute, card)
            for attribute in (
                attributes.CU_DEVICE_ATTRIBUTE_COMPUTE_CAPABILITY_MAJOR,
                attributes.CU_DEVICE_ATTRIBUTE_COMPUTE_CAPABILITY_MINOR,
            )
        )
        self._context = self._call("cuDevicePrimaryCtxRetain", card)
        self.architecture = 10 * major + minor

    def load(self, cubin: bytes, parameter_codes: Mapping[str, str]) -> None:
        with self._current():
            module = self._call("cuModuleLoadData", cubin)
            self._functions = {
                name: self._call("cuModuleGetFunction", module, name.encode()) for name in parameter_codes
            }
        self._types = {name: tuple(map(_C_TYPES.get, codes)) for name, codes in parameter_codes.items()}

    def launch(self, kernel: str, blocks: int, threads: int, values: Sequence[int | float]) -> None:
        stream = self._driver.CUstream(self._streams.current_stream(self._device).cuda_stream)
        shape, parameters = (blocks, 1, 1, threads, 1, 1), (tuple(values), self._types[kernel])
        with self._current():
            self._call("cuLaunchKernel", self._functions[kernel], *shape, 0, stream, parameters, 0)

    @contextmanager
    def _current(self) -> Iterator[None]:
        self._call("cuCtxPushCurrent", self._context)
        try:
            yield
        finally:
            self._call("cuCtxPopCurrent")

    def _call(self, function: str, *arguments: object) -> Any:
        """The bindings return a status and then the results. They raise if the driver lacks the function."""
        try:
            status, *results = getattr(self._driver, function)(*arguments)
        except RuntimeError as error:
            raise DriverError(error) from error
        if status != self._driver.CUresult.CUDA_SUCCESS:
            raise DriverError(f"{function}: {status.name}")
        return results[0] if results else None
