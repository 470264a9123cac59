"""A strict stand-in for NVIDIA's driver and `torch.cuda`'s streams.

PyCUDA's launcher gets it as `pycuda.driver`. The real `cuda-bindings` wheel loads it as `libcuda.so.1`.
It checks each launch against the signature that NVRTC compiled, then runs the CUDA entry point, built for
the host, thread by thread. A load that would be misaligned on a GPU traps.
"""

import ctypes
import ctypes.util
import re
import struct
import sys
import threading
from functools import cache
from types import SimpleNamespace

import pytest
import torch

from neuralpets.kernels import cpu, nvrtc
from neuralpets.kernels.cuda import CudaKernels
from neuralpets.kernels.cuda_launchers import BindingsLauncher, PyCudaLauncher
from neuralpets.kernels.source import cache_path, program

_PRELUDE = """
#define __device__
#define __forceinline__ inline
#define __global__
#define __launch_bounds__(...)
#define sqrtf __builtin_sqrtf
static float fminf(float a, float b) { return a < b || b != b ? a : b; }
static float fmaxf(float a, float b) { return a > b || b != b ? a : b; }
struct Index { unsigned x; };
extern "C" { Index blockIdx, blockDim, threadIdx; }
template <class T> T atomicAdd(T* p, T v) { T old = *p; *p += v; return old; }
template <class T> T atomicMax(T* p, T v) { T old = *p; *p = v > old ? v : old; return old; }
#define __logf __builtin_logf
#define __expf __builtin_expf
static float __int_as_float(int x) { return __builtin_bit_cast(float, x); }
static int __float_as_int(float x) { return __builtin_bit_cast(int, x); }
static float from_half(unsigned short h) { return __builtin_bit_cast(_Float16, h); }
static unsigned short to_half(float x) { return __builtin_bit_cast(unsigned short, _Float16(x)); }
"""
_EACH_THREAD = """
template <class... A> static void each_thread(int blocks, int threads, void (*entry)(A...), void** values) {
    blockDim.x = threads;
    for (int b = blocks - 1; b >= 0; b--)  // backwards, since no order may be relied on
        for (int t = threads - 1; t >= 0; t--) {
            blockIdx.x = b, threadIdx.x = t;
            int next = 0;
            struct Call { Call(void (*entry)(A...), A... a) { entry(a...); } };
            Call{entry, *(A*)values[next++]...};
        }
}
"""
_PTX_TYPES = {"P": ("u64", "b64"), "i": ("u32", "s32", "b32"), "f": ("f32", "b32")}
_C_TYPES = {"P": ctypes.c_void_p, "i": ctypes.c_int, "f": ctypes.c_float}


class Error(Exception):
    pass


def _demand(condition, problem):
    if not condition:
        raise Error(problem)


@cache
def compiled(architecture):
    return nvrtc.compile_cuda(program("cuda"), architecture)


@cache
def _entries():
    """By name: the PTX types of the parameters, the most threads a block may have, and the C types' codes."""
    found = re.findall(r"\.entry (\w+)\((.*?)\)\s*\.maxntid (\d+)", compiled(75).ptx, re.S)
    return {
        name: (re.findall(r"\.param \.(\w+)", body), int(most), _declared(name)) for name, body, most in found
    }


def _declared(name):
    parameters = re.search(rf"void {name}\((int count.*?)\)", program("cuda"))[1].split(", ")
    return "".join("P" if "*" in p else p[0] for p in parameters)


@cache
def _host_library():
    runner = 'extern "C" void run_{0}(int b, int t, void** v) {{ each_thread<>(b, t, pick({0}), v); }}\n'
    pick = "template <class... A> static auto pick(void (*entry)(int, A...)) { return entry; }\n"
    text = _PRELUDE + program("cuda") + _EACH_THREAD + pick + "".join(map(runner.format, _entries()))
    flags = ("-O1", "-fPIC", "-fsanitize=alignment", "-fsanitize-undefined-trap-on-error")
    path = cache_path(".so", text, *flags)
    if not path.exists():
        cpu.compile_library(text, path, cpu.compilers()[0], flags)
    return ctypes.CDLL(str(path))


class _Function:
    def __init__(self, driver, name):
        _demand(name in _entries(), f"no kernel {name}")
        self._driver, self._name, self._codes = driver, name, None

    def prepare(self, codes):
        types, _, declared = _entries()[self._name]
        _demand(codes == declared and len(codes) == len(types), f"{self._name} takes {declared}, not {codes}")
        _demand(
            all(t in _PTX_TYPES[c] for c, t in zip(codes, types, strict=True)), f"{self._name} takes {types}"
        )
        self._codes = codes

    def prepared_async_call(self, grid, block, stream, *values):
        self._driver.require_context()
        _demand(self._codes and len(values) == len(self._codes), "wrong number of arguments")
        _demand(len(grid) == 2 and 0 < grid[0] < 2**31 and grid[1] == 1, f"bad grid {grid}")
        _demand(block[1:] == (1, 1) and 0 < block[0] <= _entries()[self._name][1], f"bad block {block}")
        _demand(stream in (None, self._driver.torch_stream, *self._driver.streams), "not a stream")
        for code, value in zip(self._codes, values, strict=True):
            _demand(type(value) is (float if code == "f" else int), f"{value!r} is not for a {code}")
            struct.pack(code, value)
        self._driver.events.append(("launch", self._name, stream))
        held = [_C_TYPES[code](value) for code, value in zip(self._codes, values, strict=True)]
        addresses = (ctypes.c_void_p * len(held))(*map(ctypes.addressof, held))
        getattr(_host_library(), f"run_{self._name}")(grid[0], block[0], addresses)


class Driver:
    Error = Error

    def __init__(self):
        self.streams, self.events, self.torch_stream = [], [], 0
        self._ready, self._thread = False, threading.local()

    @property
    def depth(self):
        """Of the calling thread's context stack."""
        return getattr(self._thread, "depth", 0)

    def require_context(self):
        _demand(self.depth > 0, "no context is current on this thread")

    def _move(self, by):
        _demand(self.depth + by >= 0, "popped an empty stack")
        self._thread.depth = self.depth + by

    def init(self):
        self._ready = True

    def Device(self, index):
        _demand(self._ready and index == 0, "no such device")
        context = SimpleNamespace(push=lambda: self._move(1), pop=lambda: self._move(-1))
        return SimpleNamespace(compute_capability=lambda: (7, 5), retain_primary_context=lambda: context)

    def module_from_buffer(self, cubin):
        self.require_context()
        _demand(
            cubin[:4] == b"\x7fELF" and all(name.encode() in cubin for name in _entries()), "not the cubin"
        )
        return SimpleNamespace(get_function=lambda name: _Function(self, name))

    def Stream(self):
        self.require_context()
        self.streams.append(SimpleNamespace(handle=100 + len(self.streams)))
        return self.streams[-1]

    # What follows stands in for torch.cuda.
    def ExternalStream(self, handle, device):
        def wait_stream(other):
            self.events.append(("wait", handle, other.cuda_stream))

        return SimpleNamespace(cuda_stream=handle, wait_stream=wait_stream)

    def current_stream(self, device):
        return self.ExternalStream(self.torch_stream, device)

    def synchronize(self, device):
        self.events.append(("synchronize",))


_LIBCUDA = """
extern "C" {
void* (*find_function)(const char*);
int cuGetProcAddress_v2(const char* name, void** function, int, unsigned long long, int*) {
    *function = find_function(name);
    return 0;
}
}
"""
_POINTER, _INT, _UINT = ctypes.c_void_p, ctypes.c_int, ctypes.c_uint
_INT_OUT, _POINTER_OUT = ctypes.POINTER(_INT), ctypes.POINTER(_POINTER)
_DRIVER_API = {
    "cuInit": (_UINT,),
    "cuDeviceGet": (_INT_OUT, _INT),
    "cuDeviceGetAttribute": (_INT_OUT, _INT, _INT),
    "cuDevicePrimaryCtxRetain": (_POINTER_OUT, _INT),
    "cuCtxPushCurrent": (_POINTER,),
    "cuCtxPopCurrent": (_POINTER_OUT,),
    "cuModuleLoadData": (_POINTER_OUT, _POINTER),
    "cuModuleGetFunction": (_POINTER_OUT, _POINTER, ctypes.c_char_p),
    "cuLaunchKernel": (_POINTER, *[_UINT] * 7, _POINTER, _POINTER_OUT, _POINTER),
}
_CAPABILITY_ATTRIBUTES = (75, 76)  # major and minor, in cuda.h
_INVALID_VALUE = 1


class _CInterface:
    """The driver's C functions. A handle is a place in `_objects`, and keeps the `Driver` that made it."""

    def __init__(self):
        self.driver, self._objects = None, [None]
        self._functions = {
            name.encode(): ctypes.CFUNCTYPE(_INT, *types)(self._with_status(getattr(self, name)))
            for name, types in _DRIVER_API.items()
        }
        self.find_function = ctypes.CFUNCTYPE(_POINTER, ctypes.c_char_p)(
            lambda name: ctypes.cast(self._functions.get(name), _POINTER).value
        )

    @staticmethod
    def _with_status(function):
        def call(*arguments):
            try:
                function(*arguments)
            except Exception as error:  # ctypes would swallow it
                print(f"{function.__name__}: {error!r}", file=sys.stderr)
                return _INVALID_VALUE
            return 0

        return call

    def _handle(self, value):
        self._objects.append(value)
        return len(self._objects) - 1

    def cuInit(self, flags):
        _demand(flags == 0, "the flags must be 0")
        self.driver.init()

    def cuDeviceGet(self, device, index):
        device[0] = self._handle(self.driver.Device(index))

    def cuDeviceGetAttribute(self, value, attribute, device):
        value[0] = self._objects[device].compute_capability()[_CAPABILITY_ATTRIBUTES.index(attribute)]

    def cuDevicePrimaryCtxRetain(self, context, device):
        context[0] = self._handle((self.driver, self._objects[device].retain_primary_context()))

    def cuCtxPushCurrent(self, context):
        self.driver, self._context = self._objects[context]
        self._context.push()

    def cuCtxPopCurrent(self, context):
        self._context.pop()

    def cuModuleLoadData(self, module, image):
        _demand(ctypes.string_at(image, 4) == b"\x7fELF", "not a cubin")
        cubin = ctypes.string_at(image, len(compiled(75).cubin))
        module[0] = self._handle(self.driver.module_from_buffer(cubin))

    def cuModuleGetFunction(self, function, module, name):
        found = self._objects[module].get_function(name.decode())
        found.prepare(codes := _entries()[name.decode()][2])
        function[0] = self._handle((found, codes))

    def cuLaunchKernel(self, function, x, y, z, *rest):
        *block, shared_bytes, stream, parameters, extra = rest
        _demand(z == 1 and not shared_bytes and not extra, "a third dimension, shared memory or extras")
        found, codes = self._objects[function]
        values = [_C_TYPES[code].from_address(parameters[n]).value for n, code in enumerate(codes)]
        values = [0 if value is None else value for value in values]
        found.prepared_async_call((x, y), tuple(block), stream, *values)


@cache
def _c_interface():
    if sys.platform != "linux" or ctypes.util.find_library("cuda"):
        pytest.skip("the stand-in libcuda.so.1 is for Linux with no NVIDIA driver")
    flags = ("-fPIC", "-Wl,-soname,libcuda.so.1")
    path, interface = cache_path(".so", _LIBCUDA, *flags), _CInterface()
    if not path.exists():
        cpu.compile_library(_LIBCUDA, path, cpu.compilers()[0], flags)
    _POINTER.in_dll(ctypes.CDLL(str(path)), "find_function").value = ctypes.cast(
        interface.find_function, _POINTER
    ).value
    return interface


def kernels_on(driver, launcher):
    """CUDA kernels on tensors in host memory. `launcher` is "pycuda" or "bindings"."""
    device = torch.device("cpu")
    if launcher == "pycuda":
        return CudaKernels(PyCudaLauncher(driver, device, driver), device, driver)
    _c_interface().driver = driver
    bindings = pytest.importorskip("cuda.bindings.driver")
    return CudaKernels(BindingsLauncher(bindings, device, driver), device, driver)
