"""The headset's drawing, offscreen and with a real backend."""

import bpy
import numpy as np
from live_session import SIZE, camera_view, centre_of, wait_for

from neuralpets_addon.groom.offscreen import OffscreenTarget
from neuralpets_addon.live import compositor, viewport
from neuralpets_addon.live.overlay import overlay
from neuralpets_addon.live.view import ViewportCamera
from neuralpets_addon.play.headset import Headset


def eyes(step=0.0):
    """With asymmetric frusta, for a head that has moved to its right."""
    middle, views = camera_view(), []
    for side in (-1, 1):
        moved, frustum = middle.view_from_world.copy(), middle.clip_from_view.copy()
        moved[0, 3] -= step + 0.05 * side
        frustum[0, 2] += 0.1 * side - 0.4 * step
        views.append(ViewportCamera(moved, frustum, *SIZE))
    return views


def frame(headset, views):
    alphas = []
    for view in views:
        canvas = OffscreenTarget(*SIZE)
        with canvas.cleared():
            headset.draw(view, bpy.context.scene)
        alphas.append(canvas.pixels()[::-1, :, 3])
    return alphas


def fresh(headset, views):
    frame(headset, views)
    headset.request_frames()
    wait_for(lambda: not overlay.stream.is_busy)
    return frame(headset, views)


def test_each_eye_gets_its_own_picture_and_a_late_one_has_parallax(bound, monkeypatch):
    viewport.sync()
    headset = Headset()
    moved, first = fresh(headset, eyes(0.6)), fresh(headset, eyes())
    (feed,) = headset.feeds
    for alpha, view, picture in zip(first, eyes(), feed.shown.pictures, strict=True):
        assert picture.camera.centre == view.camera().centre
        np.testing.assert_allclose(
            centre_of(alpha), centre_of(picture.rgba[..., 3]) + picture.corner, atol=0.1
        )
    late = frame(headset, eyes(0.6))
    monkeypatch.setattr(compositor, "_RELIEF_CELLS", 1)
    flat = frame(headset, eyes(0.6))
    assert np.abs(np.subtract(late, moved)).sum() < 0.7 * np.abs(np.subtract(flat, moved)).sum()
    headset.close()
    assert not overlay.stream.feeds
