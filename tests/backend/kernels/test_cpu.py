import os
import subprocess
import sys

import pytest
import torch

from neuralpets.kernels import cpu
from neuralpets.kernels.device import load_kernels
from neuralpets.kernels.source import program
from neuralpets_core.errors import PetError


@pytest.mark.parametrize(
    "counts, problem",
    [
        (torch.zeros(2), "int\\* counts"),
        (torch.zeros(4, dtype=torch.int32)[::2], "contiguous"),
        (0, "tensor"),
    ],
)
def test_a_wrong_argument_never_reaches_a_kernel(counts, problem):
    rectangles = torch.zeros(1, 4, dtype=torch.int32)
    with pytest.raises(TypeError, match=problem):
        cpu.cpu_kernels().launch("count_tiles", 1, rectangles=rectangles, tiles_across=1, counts=counts)


def test_without_a_system_compiler_the_wheel_builds_the_kernels_once(tmp_path):
    script = "from neuralpets.kernels import cpu; assert cpu.compilers() == [cpu.ZIG]; cpu.cpu_kernels()"
    environment = os.environ | {
        "PATH": str(tmp_path),
        "CXX": "",
        "NEURALPETS_CACHE": str(tmp_path / "cache ü"),
    }
    stamps = []
    for _ in range(2):
        subprocess.run([sys.executable, "-c", script], env=environment, check=True)
        stamps.append([path.stat().st_mtime_ns for path in (tmp_path / "cache ü").iterdir()])
    assert len(stamps[0]) == 1 and stamps[0] == stamps[1]


@pytest.mark.slow
@pytest.mark.parametrize(
    "target, processor, name, magic",
    [
        ("x86_64-windows-gnu", "x86_64_v3", "k.dll", b"MZ"),
        ("aarch64-macos", "apple_m1", "k.dylib", b"\xcf\xfa\xed\xfe"),
        ("x86_64-linux-gnu", "x86_64_v4", "k.so", b"\x7fELF"),
    ],
)
def test_the_kernels_cross_compile(tmp_path, target, processor, name, magic):
    cpu.compile_library(program("cpu"), tmp_path / name, cpu.ZIG, ["-target", target, f"-mcpu={processor}"])
    assert (tmp_path / name).read_bytes().startswith(magic)


@pytest.mark.skipif(torch.cuda.is_available(), reason="there is a GPU")
def test_without_a_gpu_auto_takes_the_processor_and_cuda_says_why_not():
    assert load_kernels("auto").device.type == "cpu"
    with pytest.raises(PetError, match="--device cpu"):
        load_kernels("cuda")
