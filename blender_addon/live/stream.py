"""Schedules the frames that the backend renders. It does not use `bpy`.

Each pet in each viewport has a feed, which holds only its latest request: older ones are dropped unsent.
"""

import time
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from neuralpets_core.animal import Pose
from neuralpets_core.errors import PetError
from neuralpets_core.lighting import Lighting
from neuralpets_core.protocol.messages import Refused

from ..link.connection import BackendLost, Connection, Picture, RenderResult
from .resolution import DynamicResolution
from .supervisor import Supervisor
from .view import ViewportCamera, scaled_cameras

if TYPE_CHECKING:
    from gpu.types import GPUTexture

_SECONDS_UNTIL_REST = 0.2
_SECONDS_UNTIL_REST_IN_PLAYBACK = 1.5
FeedKey = tuple[int, Hashable, Hashable]  # a pet's uid, the viewport that shows it, and which instance
_MAX_WAIT_FRAMES = 2.5  # frame times that a redraw may wait for its own frame


@dataclass(frozen=True, eq=False)
class RenderRequest:
    pet: str
    stamp: object  # of the pet's file
    pose: Pose
    pose_id: int  # differs for each new pose, across all pets
    views: tuple[ViewportCamera, ...]  # two for a stereo pair, which shares one warp
    lighting: Lighting | None = None  # None for the light that the pet was made in

    def has_same_scene(self, other: "RenderRequest") -> bool:
        """Whether the pose, the light and the views are the same. The pet's file may differ."""
        same_views = [view.key for view in self.views] == [view.key for view in other.views]
        return self.pose_id == other.pose_id and self.lighting is other.lighting and same_views


@dataclass(frozen=True, eq=False)
class RenderedFrame:
    request: RenderRequest
    pictures: list[Picture]
    scale: float  # of the resolution
    is_refined: bool  # at full resolution, and anti-aliased
    seconds: float  # that the backend took
    textures: dict[int, tuple["GPUTexture", "GPUTexture"]] = field(default_factory=dict)  # cached, by eye


@dataclass(eq=False)
class PetFeed:
    request: RenderRequest
    changed_at: float
    sent_at: float = 0.0
    shown: RenderedFrame | None = None
    refused: RenderRequest | None = None
    problem: str = ""
    resolution: DynamicResolution = field(default_factory=DynamicResolution)

    @property
    def _current(self) -> RenderedFrame | None:
        return self.shown if self.shown and self.shown.request is self.request else None

    @property
    def is_behind(self) -> bool:
        """Whether the latest request has neither a frame nor a refusal yet."""
        return self.refused is not self.request and self._current is None

    @property
    def is_finished(self) -> bool:
        return self.refused is self.request or (self._current is not None and self._current.is_refined)


@dataclass(frozen=True, eq=False)
class _Dispatch:
    feed: PetFeed
    request: RenderRequest
    scale: float
    refines: bool


class Stream:
    def __init__(self, connect: Callable[[], Connection]) -> None:
        self.supervisor = Supervisor(connect)
        self.feeds: dict[FeedKey, PetFeed] = {}
        self.frame_seconds = 1 / 24  # the time budget, shared by all moving feeds
        self.is_playing = False
        self._in_flight: _Dispatch | None = None

    def submit(self, key: FeedKey, request: RenderRequest) -> PetFeed:
        feed = self.feeds.get(key)
        if feed is None:
            feed = self.feeds[key] = PetFeed(request, time.monotonic())
        elif not request.has_same_scene(feed.request):
            feed.request, feed.changed_at = request, time.monotonic()
        elif (request.pet, request.stamp) != (feed.request.pet, feed.request.stamp):
            feed.request = request  # a new preview file of a resting pet needs no low-resolution frame first
        return feed

    def drop(self, should_drop: Callable[[FeedKey, PetFeed], bool]) -> None:
        self.feeds = {key: feed for key, feed in self.feeds.items() if not should_drop(key, feed)}

    @property
    def is_busy(self) -> bool:
        return not self.supervisor.problem and not all(feed.is_finished for feed in self.feeds.values())

    def pump(self, seconds: float = 0.0) -> None:
        """Receive the backend's reply if it comes within `seconds`, and send the next request."""
        connection = self.supervisor.ensure_running() if self.feeds else self.supervisor.connection
        if connection is None:
            return
        try:
            reply = connection.receive(0.0 if connection.is_idle else seconds)
        except BackendLost as error:
            self._in_flight = None
            self.supervisor.record_crash(str(error))
            return
        if reply and self._in_flight:
            self._apply_reply(self._in_flight, reply)
            self._in_flight = None
        if connection.is_idle and (dispatch := self._next_dispatch()):
            self._send(connection, dispatch)

    def catch_up(self, feeds: list[PetFeed]) -> None:
        """Wait for these feeds' frames, unless they are predicted to take too long. This avoids lag."""
        self.pump()
        max_wait = _MAX_WAIT_FRAMES * self.frame_seconds
        deadline = time.perf_counter() + max_wait
        if sum(feed.resolution.predicted_seconds for feed in feeds if feed.is_behind) > max_wait:
            return
        while self._in_flight and not self._in_flight.refines and any(feed.is_behind for feed in feeds):
            if (remaining := deadline - time.perf_counter()) <= 0:
                return
            self.pump(remaining)

    def stop(self) -> None:
        self.supervisor.stop()
        self.feeds.clear()
        self._in_flight = None

    def _is_resting(self, feed: PetFeed) -> bool:
        needed = _SECONDS_UNTIL_REST_IN_PLAYBACK if self.is_playing else _SECONDS_UNTIL_REST
        return time.monotonic() - feed.changed_at >= needed

    def _next_dispatch(self) -> _Dispatch | None:
        waiting = sorted((f for f in self.feeds.values() if not f.is_finished), key=lambda f: f.sent_at)
        for feed in waiting:
            has_moved = not (feed.shown and feed.shown.request.has_same_scene(feed.request))
            if feed.is_behind and has_moved:
                return _Dispatch(feed, feed.request, feed.resolution.scale, refines=False)
        for feed in waiting:
            if self._is_resting(feed):
                return _Dispatch(feed, feed.request, 1.0, refines=True)
        return None

    def _send(self, connection: Connection, dispatch: _Dispatch) -> None:
        request, dispatch.feed.sent_at = dispatch.request, time.monotonic()
        try:
            cameras = scaled_cameras(request.views, dispatch.scale)
            connection.send_request(
                request.pet, request.pose, request.pose_id, cameras, dispatch.refines, request.lighting
            )
            self._in_flight = dispatch
        except PetError as error:
            self._apply_reply(dispatch, Refused(str(error)))

    def _apply_reply(self, dispatch: _Dispatch, reply: RenderResult | Refused) -> None:
        feed = dispatch.feed
        if isinstance(reply, Refused):
            feed.refused, feed.problem, feed.shown = dispatch.request, reply.reason, None
            return
        feed.problem = ""
        feed.shown = RenderedFrame(
            dispatch.request, reply.pictures, dispatch.scale, dispatch.refines, reply.seconds
        )
        if not dispatch.refines:
            moving = max(1, sum(not self._is_resting(other) for other in self.feeds.values()))
            feed.resolution.update(
                dispatch.scale, reply.seconds, reply.pixel_seconds, self.frame_seconds / moving
            )
