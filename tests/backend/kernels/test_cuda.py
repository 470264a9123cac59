import re
from concurrent.futures import ThreadPoolExecutor

import pytest
import stand_in_cuda
import torch

from neuralpets.kernels import nvrtc
from neuralpets.kernels.cuda import CudaKernels
from neuralpets.kernels.layout import TILE
from neuralpets.kernels.source import signatures

pytestmark = pytest.mark.usefixtures("with_nvrtc")


@pytest.fixture
def driver():
    return stand_in_cuda.Driver()


def count_tiles(driver, bricks=300):
    kernels, counts = (
        CudaKernels(driver, torch.device("cpu"), streams=driver),
        torch.zeros(2, dtype=torch.int32),
    )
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


def test_a_launch_from_another_thread_pushes_and_pops_the_context(driver):
    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(count_tiles(driver)).result() == ([300, 300], 0)
    assert driver.depth == 0
    assert driver.events == [("launch", "count_tiles", None)]


def test_a_launch_is_fenced_into_a_torch_stream_of_its_own(driver):
    driver.torch_stream = 7
    count_tiles(driver)()
    side = driver.streams[0]
    assert driver.events == [
        ("wait", side.handle, 7),
        ("launch", "count_tiles", side),
        ("wait", 7, side.handle),
    ]


def test_nothing_to_do_launches_no_empty_grid(driver):
    assert count_tiles(driver, bricks=0)() == ([0, 0], 0)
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
