"""A make-believe `cuda:0` in host memory, for machines with no GPU.

    with SimulatedGpu() as gpu:
        renderer = Renderer(pet, gpu.kernels(cpu_kernels()))
        with gpu.recording() as stalls:
            renderer.render(...)

Tensors on it say that they are on cuda:0, so code takes its GPU paths. An operation that mixes devices raises
as CUDA would, and each one that would make the processor wait for the GPU is recorded with its source line.
It holds for the calling thread only, and knows nothing of streams or of speed.
"""

import copy
import traceback
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import torch
from torch import Tensor
from torch.overrides import TorchFunctionMode
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

from neuralpets.kernels import transfers
from neuralpets.kernels.device import Kernels

DEVICE = torch.device("cuda", 0)
# Where a storage is. A tensor that torch makes inside an operation takes the device of those that it meets.
_GPU, _HOST, _PINNED, _UNDECIDED = "gpu", "host", "pinned", "undecided"
_INDEXING = ("index", "index_put", "index_put_", "_index_put_impl_")
_DATA_DEPENDENT = {torch.Tag.data_dependent_output, torch.Tag.dynamic_output_shape}
_FROM_PYTHON_DATA = ("tensor", "as_tensor", "new_tensor")


@dataclass(frozen=True)
class Stall:
    """A blocking transfer or a synchronisation."""

    operation: str
    source: str  # file and line
    bytes: int = 0

    def __str__(self) -> str:
        return f"{self.operation} at {self.source}" + f", {self.bytes} bytes" * bool(self.bytes)


def _tensors(tree: object) -> list[Tensor]:
    return [leaf for leaf in tree_leaves(tree) if isinstance(leaf, Tensor)]


def _owner(tensor: Tensor) -> object:
    """What carries the mark: the storage, so that views share it."""
    with torch._C.DisableTorchFunction():
        return tensor.untyped_storage() if tensor.layout == torch.strided else tensor


def _place(tensor: Tensor) -> str:
    return getattr(_owner(tensor), "simulated_place", _HOST)


def _put(tensor: Tensor, place: str) -> Tensor:
    _owner(tensor).simulated_place = place  # type: ignore[attr-defined]
    return tensor


def _place_of_device(device: Any) -> str:
    return _GPU if torch.device(device).type == "cuda" else _HOST


class _Operations(TorchDispatchMode):
    """Sees each of torch's own operations, also in a backward pass."""

    def __init__(self, stall: Callable[..., None]) -> None:
        super().__init__()
        self._stall = stall

    def __torch_dispatch__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        with torch._C.DisableTorchFunction():
            name, inputs = func.overloadpacket.__name__, _tensors((args, kwargs))
            places = {_place(tensor) for tensor in inputs}
            if _GPU in places:
                self._check(func, name, args, kwargs or {})
            result = func(*args, **(kwargs or {}))
            place = _GPU if _GPU in places else _UNDECIDED if places <= {_UNDECIDED} else _HOST
            owners = [_owner(tensor) for tensor in inputs]
            for output in _tensors(result):
                is_new = not any(_owner(output) is owner for owner in owners)
                if is_new or _place(output) == _UNDECIDED:
                    _put(output, place)
            return result

    def _check(self, func: Any, name: str, args: Any, kwargs: dict[str, Any]) -> None:
        inputs = _tensors((args, kwargs))
        on_host = [tensor for tensor in inputs if _place(tensor) in (_HOST, _PINNED)]
        if name == "copy_":
            is_async = len(args) > 2 and args[2] and all(_place(tensor) == _PINNED for tensor in on_host)
            if on_host and not is_async:
                kind = "upload" if _place(args[0]) == _GPU else "download"
                self._stall(kind if _place(on_host[0]) == _PINNED else f"pageable {kind}", args[0].nbytes)
            return
        if name in _INDEXING and _place(args[0]) == _GPU:  # CUDA takes indices from the host, and copies them
            for index in _tensors(args[1]):
                if _place(index) == _HOST and index.dim():
                    self._stall("pageable upload", index.nbytes)
                elif index.dtype == torch.bool and not (name != "index" and args[2].dim() == 0):
                    self._stall("index by a mask")
            on_host = [tensor for tensor in on_host if not any(tensor is index for index in args[1])]
        elif _DATA_DEPENDENT & set(func.tags) and not kwargs.get("output_size"):
            for _ in range(2 if name == "bincount" else 1):  # it reads the least and the greatest value
                self._stall("item" if name == "_local_scalar_dense" else name)
        writes_to_host = name.endswith("_") and any(tensor is args[0] for tensor in on_host)
        if writes_to_host or any(tensor.dim() for tensor in on_host):  # a single number may stay on the host
            raise RuntimeError(
                f"Expected all tensors to be on the same device, but {func} got cuda:0 and cpu"
            )


def _moved(tensor: Tensor, place: str, non_blocking: bool) -> Tensor:
    landing = _PINNED if non_blocking and place == _HOST else place
    return _put(torch.empty_like(tensor), landing).copy_(tensor, non_blocking)


class _Move(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, tensor: Tensor, place: str, non_blocking: bool) -> Tensor:
        ctx.origin = _GPU if place == _HOST else _HOST
        return _moved(tensor, place, non_blocking)

    @staticmethod
    def backward(ctx: Any, *gradients: Tensor) -> tuple[Tensor, None, None]:
        with torch._C.DisableTorchFunction():
            return _moved(gradients[0], ctx.origin, False), None, None


class _Calls(TorchFunctionMode):
    """Sees each call from Python, before torch would look for a real GPU."""

    def __init__(self, stall: Callable[..., None]) -> None:
        super().__init__()
        self._stall = stall

    def __torch_function__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        name, kwargs = getattr(func, "__name__", ""), dict(kwargs or {})
        on_gpu = bool(args) and isinstance(args[0], Tensor) and _place(args[0]) == _GPU
        if name == "__get__" and on_gpu:
            answers = {"device": DEVICE, "is_cuda": True, "is_cpu": False}
            if (attribute := getattr(func.__self__, "__name__", "")) in answers:
                return answers[attribute]
        if name in ("__get__", "__set__", "_parse_to", "device"):
            return func(*args, **kwargs)
        if name in ("to", "cpu", "cuda"):
            return self._to(args[0], *((name,) if name != "to" else args[1:]), **kwargs)
        if name == "pin_memory":
            return _put(args[0].clone(), _PINNED)
        if func is Tensor.backward:
            return self._backward(*args, **kwargs)
        if on_gpu and name in ("numpy", "__array__"):
            raise TypeError("can't convert cuda:0 device type tensor to numpy")
        if on_gpu and name == "tolist":
            self._stall("pageable download", args[0].nbytes)
        return self._call(func, name, args, kwargs)

    def _call(self, func: Any, name: str, args: Any, kwargs: dict[str, Any]) -> Any:
        inputs, chosen = _tensors((args, kwargs)), None
        if kwargs.pop("pin_memory", False):
            chosen = _PINNED
        if kwargs.get("device") is not None:
            chosen, kwargs["device"] = chosen or _place_of_device(kwargs["device"]), "cpu"
        if name == "as_tensor" and inputs and chosen:
            return self._to(args[0], DEVICE if chosen == _GPU else "cpu", kwargs.get("dtype", args[0].dtype))
        result = func(*args, **kwargs)
        place = chosen or (_GPU if any(_place(tensor) == _GPU for tensor in inputs) else _HOST)
        if name in _FROM_PYTHON_DATA and place == _GPU and not (name == "as_tensor" and inputs):
            self._stall("pageable upload", result.nbytes)
            return _put(result.clone(), _GPU)
        for output in _tensors(result):
            if chosen or _place(output) == _UNDECIDED:
                _put(output, place)
        return result

    @staticmethod
    def _to(tensor: Tensor, *args: Any, copy: bool = False, **kwargs: Any) -> Tensor:
        if args and isinstance(args[0], Tensor):
            args = DEVICE if _place(args[0]) == _GPU else "cpu", args[0].dtype, *args[1:]
        device, dtype, non_blocking, _ = torch._C._nn._parse_to(*args, **kwargs)
        if device is not None and (_place_of_device(device) == _GPU) != (_place(tensor) == _GPU):
            tensor = _Move.apply(tensor, _place_of_device(device), non_blocking)
        return tensor.to(dtype or tensor.dtype, copy=copy)

    def _backward(self, tensor: Tensor, gradient: Tensor | None = None, **options: Any) -> None:
        """With this mode in force, which it would not be inside `Tensor.backward`."""
        gradients = (torch.ones_like(tensor) if gradient is None else gradient,)
        with self:
            torch.autograd.graph._engine_run_backward(
                (tensor,), gradients, bool(options.get("retain_graph")), False, (), True, True
            )


class SimulatedGpu:
    def __init__(self) -> None:
        self._stalls: list[Stall] | None = None
        self._modes = ExitStack()

    def __enter__(self) -> "SimulatedGpu":
        self._modes.enter_context(_Operations(self._stall))
        self._modes.enter_context(_Calls(self._stall))
        return self

    def __exit__(self, *error: object) -> None:
        self._modes.close()

    def kernels(self, host_kernels: Kernels) -> Kernels:
        """The same kernels, which now take only tensors that are on this GPU."""
        kernels = copy.copy(host_kernels)
        kernels.device = DEVICE
        kernels.synchronize = lambda: self._stall("synchronize")  # type: ignore[method-assign]
        return kernels

    @contextmanager
    def recording(self) -> Iterator[list[Stall]]:
        self._stalls = []
        try:
            yield self._stalls
        finally:
            self._stalls = None

    def _stall(self, operation: str, size: int = 0) -> None:
        if self._stalls is not None:
            foreign = (__file__, transfers.__file__, str(Path(torch.__file__).parent))
            caller = next(
                f for f in reversed(traceback.extract_stack()) if not f.filename.startswith(foreign)
            )
            self._stalls.append(Stall(operation, f"{Path(caller.filename).name}:{caller.lineno}", size))
