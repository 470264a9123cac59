import re
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
import stand_in_cuda
import torch

from neuralpets.kernels import nvrtc
from neuralpets.kernels.cuda import find_launcher, runs_on
from neuralpets.kernels.cuda_launchers import DriverError
from neuralpets.kernels.layout import TILE
from neuralpets.kernels.source import signatures
from neuralpets_core.errors import PetError

pytestmark = pytest.mark.usefixtures("with_nvrtc")


@pytest.fixture
def driver():
    return stand_in_cuda.Driver()


@pytest.fixture(params=["pycuda", "bindings"])
def launcher(request):
    return request.param


def count_tiles(driver, launcher, bricks=300):
    kernels, counts = stand_in_cuda.kernels_on(driver, launcher), torch.zeros(2, dtype=torch.int32)
    rectangles = torch.tensor([[0, 0, TILE + 1, 1]] * 400, dtype=torch.int32)

    def launch():
        kernels.launch("count_tiles", bricks, rectangles=rectangles, tiles_across=2, counts=counts)
        return counts.tolist(), driver.depth

    return launch


@pytest.mark.parametrize("newest", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_every_kernel_compiles_to_a_cubin_that_fits_two_blocks(newest):
    built = stand_in_cuda.compiled(nvrtc.architectures()[-1] if newest else 75)
    assert built.cubin.startswith(b"\x7fELF")
    assert set(re.findall(r"\.entry (\w+)", built.ptx)) == set(signatures())
    registers, spills = (
        re.findall(rf"(\d+) {what}", built.log) for what in ("registers", "bytes spill stores")
    )
    assert (
        len(spills) == len(signatures()) and max(map(int, registers)) <= 128 and max(map(int, spills)) <= 16
    )


def test_a_launch_from_another_thread_pushes_and_pops_the_context(driver, launcher):
    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(count_tiles(driver, launcher)).result() == ([300, 300], 0)
    assert driver.depth == 0
    assert driver.events == [("launch", "count_tiles", None)]


def test_pycuda_fences_its_launch_into_a_torch_stream(driver):
    driver.torch_stream = 7
    count_tiles(driver, "pycuda")()
    side = driver.streams[0]
    assert driver.events == [
        ("wait", side.handle, 7),
        ("launch", "count_tiles", side),
        ("wait", 7, side.handle),
    ]


def test_the_bindings_launch_on_torchs_own_stream(driver):
    driver.torch_stream = 2**40 + 7
    assert count_tiles(driver, "bindings")() == ([300, 300], 0)
    assert driver.events == [("launch", "count_tiles", 2**40 + 7)]


def test_a_refused_launch_is_an_error_and_pops_the_context(driver, launcher):
    kernels = stand_in_cuda.kernels_on(driver, launcher)
    with pytest.raises(DriverError, match=r"bad block|cuLaunchKernel: CUDA_ERROR_INVALID_VALUE"):
        kernels.launcher.launch("count_tiles", 1, 2048, [0, 0, 2, 0])
    assert driver.depth == 0


def test_the_bindings_are_used_when_pycuda_is_absent(driver, monkeypatch):
    device = stand_in_cuda.kernels_on(driver, "bindings").device
    monkeypatch.setitem(sys.modules, "pycuda.driver", driver)
    assert find_launcher(device).name == "PyCUDA"
    monkeypatch.setitem(sys.modules, "pycuda.driver", None)
    assert (find_launcher(device).name, find_launcher(device).architecture) == ("cuda-bindings", 75)
    monkeypatch.setitem(sys.modules, "cuda.bindings.driver", None)
    with pytest.raises(PetError, match="cuda-bindings package does not load"):
        find_launcher(device)


def test_which_cards_a_torch_has_code_for():
    cuda_12, cuda_13 = ["sm_50", "sm_60", "sm_86", "sm_90a"], ["sm_75", "sm_86", "sm_120", "compute_120"]
    assert [card for card in (37, 61, 80, 89, 90, 120) if runs_on(cuda_12, card)] == [61, 89, 90]
    assert [card for card in (61, 70, 75, 89, 120, 130) if runs_on(cuda_13, card)] == [75, 89, 120, 130]


@pytest.mark.parametrize(
    "names", [("libnvrtc.so.13", "libnvrtc.so.12"), ("nvrtc64_130_0.dll", "nvrtc64_120_0.dll")]
)
def test_nvrtc_is_that_of_torchs_cuda_version(names):
    new, old = map(Path, names)
    assert nvrtc.matching_first([new, old], "12.6")[0] == old
    assert nvrtc.matching_first([old, new], "13.0")[0] == new


def test_nothing_to_do_launches_no_empty_grid(driver, launcher):
    assert count_tiles(driver, launcher, bricks=0)() == ([0, 0], 0)
    assert driver.events == []


def test_the_stand_in_refuses_what_a_real_driver_would_misread(driver):
    driver.init()
    context = driver.Device(0).retain_primary_context()
    context.push()
    function = driver.module_from_buffer(stand_in_cuda.compiled(75).cubin).get_function("count_tiles")
    for codes in ("iPi", "iPfP", "iiPP"):
        with pytest.raises(driver.Error):
            function.prepare(codes)
    function.prepare("iPiP")
    with pytest.raises(driver.Error, match="not for a"):
        function.prepared_async_call((1, 1), (256, 1, 1), None, 0, 0, 2.0, 0)
    context.pop()
    with pytest.raises(driver.Error, match="no context"):
        function.prepared_async_call((1, 1), (256, 1, 1), None, 0, 0, 2, 0)
