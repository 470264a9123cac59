"""Final frames: the mean of many pictures over the lens and the time that the shutter is open."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from neuralpets_core.blur import at_time, blur_samples, through_lens
from neuralpets_core.camera import Camera

from ..blender.shot import ShotFrame
from .renderer import Frame, PosedPet, Renderer


def render_frame(renderer: Renderer, shot_frame: ShotFrame, detail: str = "full") -> Frame:
    """The pet in the frame's light, with its depth of field and motion blur."""
    return render_views(renderer, shot_frame, detail)[0][0]


def render_views(
    renderer: Renderer,
    shot_frame: ShotFrame,
    detail: str,
    views: Callable[[Camera], Sequence[Camera]] | None = None,
) -> tuple[list[Frame], PosedPet]:
    """A frame for each camera that `views` derives from the shot's, such as two eyes; and a pose it used."""
    if not shot_frame.is_visible:
        cameras = views(shot_frame.camera) if views else [shot_frame.camera]
        return [Frame.empty(camera) for camera in cameras], renderer.pose(shot_frame.pose)
    frames, posed = _render_occurrence(renderer, shot_frame, detail, views)
    for other in shot_frame.others:
        shared = replace(other, camera=shot_frame.camera, aperture=shot_frame.aperture)
        if shot_frame.shutter and other.shutter:
            shared = replace(shared, shutter=replace(other.shutter, cameras=shot_frame.shutter.cameras))
        else:
            shared = replace(shared, shutter=None)
        further, _ = _render_occurrence(renderer, shared, detail, views)
        frames = [merge_by_depth(*pair) for pair in zip(frames, further, strict=True)]
    return frames, posed


def merge_by_depth(frame: Frame, other: Frame) -> Frame:
    """At each pixel, the nearer one goes over the other. `frame`'s arrays are reused."""
    left, top, right, bottom = other.box
    if left == right or top == bottom:
        return frame
    part = np.s_[top:bottom, left:right]
    alpha, other_alpha = frame.rgba[part][..., 3], other.rgba[part][..., 3]
    in_front = other.depth[part] < frame.depth[part]
    weight, other_weight = np.where(in_front, 1 - other_alpha, 1), np.where(in_front, 1, 1 - alpha)
    depth = frame.depth[part] * alpha * weight + other.depth[part] * other_alpha * other_weight
    frame.rgba[part] = frame.rgba[part] * weight[..., None] + other.rgba[part] * other_weight[..., None]
    frame.depth[part] = depth / np.maximum(frame.rgba[part][..., 3], 1e-20)
    boxes = [other.box] + [frame.box] * (frame.box[0] < frame.box[2] and frame.box[1] < frame.box[3])
    lefts, tops, rights, bottoms = zip(*boxes, strict=True)
    return replace(frame, box=(min(lefts), min(tops), max(rights), max(bottoms)))


def _clip(frame: Frame, far: float) -> None:
    left, top, right, bottom = frame.box
    rgba, depth = frame.rgba[top:bottom, left:right], frame.depth[top:bottom, left:right]
    beyond = depth > far
    rgba[beyond], depth[beyond] = 0, 0


def _render_occurrence(
    renderer: Renderer,
    shot_frame: ShotFrame,
    detail: str,
    views: Callable[[Camera], Sequence[Camera]] | None,
) -> tuple[list[Frame], PosedPet]:
    camera, aperture, shutter = shot_frame.camera, shot_frame.aperture, shot_frame.shutter
    times, lens_points = blur_samples(camera, shot_frame.pose, aperture, shutter)
    count = max(len(samples) if samples is not None else 1 for samples in (times, lens_points))
    posed = renderer.pose(shot_frame.pose)
    sums: list[_FrameSum] = []
    for index in range(count):
        if shutter and times is not None:
            camera, pose = at_time(shutter, float(times[index]))
            posed = renderer.pose(pose)
        cameras = views(camera) if views else [camera]
        if aperture and lens_points is not None:
            cameras = [through_lens(each, aperture, lens_points[index]) for each in cameras]
        frames = renderer.render_all(posed, cameras, lighting=shot_frame.lighting, detail=detail)
        for frame in frames:
            _clip(frame, shot_frame.far)
        if count == 1:
            return frames, posed
        sums = sums or [_FrameSum(frame) for frame in frames]
        for total, frame in zip(sums, frames, strict=True):
            total.add(frame)
    return [total.mean(count) for total in sums], posed


class _FrameSum:
    def __init__(self, like: Frame) -> None:
        self._rgba, self._depth = np.zeros_like(like.rgba), np.zeros_like(like.depth)
        self._boxes: list[tuple[int, int, int, int]] = []

    def add(self, frame: Frame) -> None:
        left, top, right, bottom = frame.box
        if left < right and top < bottom:
            part = np.s_[top:bottom, left:right]
            self._rgba[part] += frame.rgba[part]
            self._depth[part] += frame.depth[part] * frame.rgba[part][..., 3]
            self._boxes.append(frame.box)

    def mean(self, count: int) -> Frame:
        lefts, tops, rights, bottoms = zip(*self._boxes or [(0, 0, 0, 0)], strict=True)
        depth = self._depth / np.maximum(self._rgba[..., 3], 1e-20)
        return Frame(self._rgba / count, depth, (min(lefts), min(tops), max(rights), max(bottoms)))
