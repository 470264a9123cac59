import json
from dataclasses import replace

import numpy as np
import pytest

from neuralpets_core.formats.archives import CORRUPTION_ERRORS
from neuralpets_core.formats.lighting_arrays import lighting_arrays, lighting_from
from neuralpets_core.lighting import SKY_SHAPE, Light, Lighting, Surroundings, distant, same_lighting
from neuralpets_core.protocol.lighting_updates import LightingReceiver, LightingSender
from neuralpets_core.protocol.messages import Draw, decode, encode
from neuralpets_core.protocol.shared_memory import SharedMemory

DOWN = np.array([0.0, 0.0, -1.0])


def random_lighting(seed):
    random = np.random.default_rng(seed)
    lights = [
        Light(kind, random.random(3), random.normal(size=3), DOWN, 0.1, (0.2, 0.5), kind != "spot")
        for kind in ("sun", "point", "spot", "area")
    ]
    around = Surroundings(*(random.random(shape, np.float32) for shape in [(5, 3, 3), (5, 3), (5, 3)]))
    return Lighting(tuple(lights), random.random((*SKY_SHAPE, 3), np.float32), around)


def assert_equal(found, expected):
    assert same_lighting(replace(found, surroundings=expected.surroundings), expected)
    assert all(map(np.array_equal, vars(found.surroundings).values(), vars(expected.surroundings).values()))


@pytest.mark.parametrize("name", lighting_arrays(random_lighting(0)))
def test_each_malformed_array_is_refused(name):
    arrays = lighting_arrays(random_lighting(0))
    assert_equal(lighting_from(arrays), random_lighting(0))
    wrong = [arrays[name][1:], arrays[name] * np.nan]
    if not name.endswith(("positions", "triangles", "shadows")):
        wrong.append(-2 * arrays[name])
    for array in wrong:
        with pytest.raises(CORRUPTION_ERRORS):
            lighting_from(arrays | {name: array})


def test_distant_lamps_become_suns_and_those_that_miss_are_dropped():
    bulb = Light("point", np.full(3, 8.0), np.array([0.0, 2.0, 0.0]), DOWN, 0.5)
    lighting = replace(random_lighting(0), lights=(bulb, replace(bulb, kind="spot", cone=(0.8, 0.9))))
    far = distant(lighting, np.zeros(3))
    (sun,) = far.lights
    assert sun.kind == "sun" and far.sky is lighting.sky and not len(far.surroundings.triangles)
    assert (*sun.colour, *sun.axis, sun.radius) == pytest.approx((2, 2, 2, 0, -1, 0, 0.25))


def test_the_backend_has_all_surroundings_that_are_not_sent():
    memory, sender, receiver = SharedMemory(), LightingSender(), LightingReceiver()
    random, scenes = np.random.default_rng(0), [random_lighting(seed) for seed in range(24)]
    scenes += [replace(scene, lights=scene.lights[1:]) for scene in scenes]
    sent = []

    def received(lighting):
        lighting_id, surroundings_id, arrays = sender.pack(lighting)
        sent.append("light_surroundings_triangles" in arrays)
        request = decode(encode(Draw("a", 1, [], True, memory.write(arrays), lighting_id, surroundings_id)))
        return receiver.unpack(request, memory.read(request.arrays))

    first = received(scenes[0])
    assert received(scenes[0]) is first and received(scenes[24]).surroundings is first.surroundings
    assert received(None) is None and sent == [True, False, False, False]
    for index in random.integers(len(scenes), size=300):
        if index % 23 == 0:  # a request that the backend refuses unread
            sender.pack(scenes[index])
            sender.forget()
        assert_equal(received(scenes[index]), scenes[index])
    assert 50 < sum(sent) < 250
    memory.close()


def test_a_draw_without_light_is_the_message_of_the_first_release():
    line = encode(Draw("a", 1, [], True, {}))
    assert set(json.loads(line)) == {"kind", "pet", "pose_id", "cameras", "antialias", "arrays"}
    assert decode(line).lighting_id == 0
    with pytest.raises(ValueError, match="lighting_id"):
        decode(json.dumps(json.loads(line) | {"lighting_id": [1]}).encode())
