import pytest

pytestmark = pytest.mark.slow
MODELS = ["Deer.glb", "Horse.fbx", "Husky.glb", "KhronosFox.glb", "Pug.blend", "fox-cat.glb"]


def check(benchmark, name):
    figures = benchmark.measure(benchmark.Playback(benchmark.open_rig(name)))
    assert figures["goal_miss_of_body_length"] < 10 and figures["slide_of_distance"] < 3
    assert figures["planted_share"] > 40 and figures["toe_sink_of_height"] < 0.5
    assert figures["knee_flip_frames"] == 0


@pytest.mark.parametrize("model", MODELS)
def test_public_rigs(script, shared_data, model):
    check(script("motion_rigs"), str(shared_data / "rigs" / model))


@pytest.mark.parametrize("animal", ["horse", "wolf"])
def test_rigify_rigs(script, animal):
    check(script("motion_rigs"), animal)
