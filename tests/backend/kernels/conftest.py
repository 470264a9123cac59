import pytest
import stand_in_cuda

from neuralpets.kernels import cpu, nvrtc
from neuralpets.kernels.cuda import cuda_kernels
from neuralpets.kernels.source import cache_path, program
from neuralpets_core.errors import PetError


@pytest.fixture(scope="session")
def with_nvrtc():
    try:
        nvrtc.version()
    except PetError as error:
        pytest.skip(str(error))


def _built_with(compiler, *flags):
    path = cache_path(".so", program("cpu"), cpu.processor(), *compiler, *flags)
    if not path.exists():
        cpu.compile_library(program("cpu"), path, compiler, flags)
    return cpu.CpuKernels(path)


@pytest.fixture(
    scope="session",
    params=[
        "cpu",
        "no-simd-extensions",
        "zig",
        "pycuda-on-host",
        "bindings-on-host",
        pytest.param("cuda", marks=pytest.mark.gpu),
    ],
)
def kernels(request):
    """Each way in which the one kernel source is built and launched."""
    if request.param == "cpu":
        return cpu.cpu_kernels()
    if request.param == "no-simd-extensions":
        return _built_with(cpu.compilers()[0], "-fPIC", *["-mcpu=baseline"] * (cpu.compilers()[0] == cpu.ZIG))
    if request.param == "zig":
        return _built_with(cpu.ZIG, "-fPIC")
    if request.param.endswith("-on-host"):
        request.getfixturevalue("with_nvrtc")
        return stand_in_cuda.kernels_on(stand_in_cuda.Driver(), request.param.removesuffix("-on-host"))
    try:
        return cuda_kernels()
    except PetError as error:
        pytest.skip(str(error))
