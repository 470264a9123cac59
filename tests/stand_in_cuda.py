"""A strict stand-in for `pycuda.driver` and `torch.cuda`'s streams.

It checks each launch against the signature that NVRTC compiled, then runs the CUDA entry point, built for
the host, thread by thread. A load that would be misaligned on a GPU traps.
"""

import ctypes
import re
import struct
import threading
from functools import cache
from types import SimpleNamespace

from neuralpets.kernels import cpu, nvrtc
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
        _demand(stream is None or stream in self._driver.streams, "not a PyCUDA stream")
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
