"""Decides which frame the backend draws next. It knows nothing of `bpy`.

Each pet in each viewport has a feed, which holds only its latest wish: older ones are dropped unsent.
"""

import time
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import Any

from neuralpets_core.animal import Pose
from neuralpets_core.errors import PetError
from neuralpets_core.protocol.messages import Refused

from ..link.connection import Answer, BackendLost, Connection, Picture
from .resolution import Pace
from .supervisor import Keeper
from .view import ViewportCamera, scaled_cameras

_SECONDS_UNTIL_REST = 0.2
_SECONDS_UNTIL_REST_IN_PLAYBACK = 1.5
Key = tuple[int, Hashable]  # a pet, and the place where it is shown
_PATIENCE = 2.5  # frame times that a redraw may wait for its own frame


@dataclass(frozen=True, eq=False)
class Wish:
    pet: str
    stamp: object  # of the pet's file
    pose: Pose
    pose_id: int  # differs for each new pose, across all pets
    views: tuple[ViewportCamera, ...]  # two for a stereo pair, which shares one warp

    def has_scene_of(self, other: "Wish") -> bool:
        return self.pose_id == other.pose_id and [v.key for v in self.views] == [v.key for v in other.views]


@dataclass(frozen=True, eq=False)
class Shown:
    wish: Wish
    pictures: list[Picture]
    scale: float
    is_refined: bool
    seconds: float  # that the backend took
    textures: dict[int, Any] = field(default_factory=dict)  # the painter's, by picture


@dataclass(eq=False)
class PetFeed:
    wish: Wish
    changed_at: float
    served_at: float = 0.0
    shown: Shown | None = None
    refused: Wish | None = None
    problem: str = ""
    pace: Pace = field(default_factory=Pace)

    @property
    def is_behind(self) -> bool:
        return self.refused is not self.wish and (self.shown is None or self.shown.wish is not self.wish)

    @property
    def is_finished(self) -> bool:
        return self.refused is self.wish or (not self.is_behind and self.shown.is_refined)


@dataclass(frozen=True, eq=False)
class _Order:
    feed: PetFeed
    wish: Wish
    scale: float
    refines: bool


class Stream:
    def __init__(self, connect: Callable[[], Connection]) -> None:
        self.keeper = Keeper(connect)
        self.feeds: dict[Key, PetFeed] = {}
        self.frame_seconds = 1 / 24  # for all the feeds that move
        self.is_playing = False
        self._order: _Order | None = None

    def want(self, key: Key, wish: Wish) -> PetFeed:
        feed = self.feeds.get(key)
        if feed is None:
            feed = self.feeds[key] = PetFeed(wish, time.monotonic())
        elif not wish.has_scene_of(feed.wish):
            feed.wish, feed.changed_at = wish, time.monotonic()
        elif (wish.pet, wish.stamp) != (feed.wish.pet, feed.wish.stamp):
            feed.wish = wish  # a sharper preview of a pet at rest needs no quick, blurred frame first
        return feed

    def drop(self, unwanted: Callable[[Key, PetFeed], bool]) -> None:
        self.feeds = {key: feed for key, feed in self.feeds.items() if not unwanted(key, feed)}

    @property
    def is_busy(self) -> bool:
        return not self.keeper.problem and not all(feed.is_finished for feed in self.feeds.values())

    def pump(self, seconds: float = 0.0) -> None:
        """Take the backend's answer if it comes within `seconds`, and send the next request."""
        connection = self.keeper.running() if self.feeds else self.keeper.connection
        if connection is None:
            return
        try:
            answer = connection.receive(0.0 if connection.is_free else seconds)
        except BackendLost as error:
            self._order = None
            self.keeper.lost(str(error))
            return
        if answer and self._order:
            self._take(self._order, answer)
            self._order = None
        if connection.is_free and (order := self._next_order()):
            self._send(connection, order)

    def catch_up(self, feeds: list[PetFeed]) -> None:
        """Wait for these feeds, to keep the pets in step with the scene; but only if they will be quick."""
        self.pump()
        patience = _PATIENCE * self.frame_seconds
        deadline = time.perf_counter() + patience
        if sum(feed.pace.seconds for feed in feeds if feed.is_behind) > patience:
            return
        while self._order and not self._order.refines and any(feed.is_behind for feed in feeds):
            if (left := deadline - time.perf_counter()) <= 0:
                return
            self.pump(left)

    def stop(self) -> None:
        self.keeper.stop()
        self.feeds.clear()
        self._order = None

    def _is_resting(self, feed: PetFeed) -> bool:
        needed = _SECONDS_UNTIL_REST_IN_PLAYBACK if self.is_playing else _SECONDS_UNTIL_REST
        return time.monotonic() - feed.changed_at >= needed

    def _next_order(self) -> _Order | None:
        waiting = sorted((f for f in self.feeds.values() if not f.is_finished), key=lambda f: f.served_at)
        for feed in waiting:
            if feed.is_behind and not (feed.shown and feed.shown.wish.has_scene_of(feed.wish)):
                return _Order(feed, feed.wish, feed.pace.scale, refines=False)
        return next((_Order(f, f.wish, 1.0, refines=True) for f in waiting if self._is_resting(f)), None)

    def _send(self, connection: Connection, order: _Order) -> None:
        wish, order.feed.served_at = order.wish, time.monotonic()
        try:
            cameras = scaled_cameras(wish.views, order.scale)
            connection.ask(wish.pet, wish.pose, wish.pose_id, cameras, antialias=order.refines)
            self._order = order
        except PetError as error:
            self._take(order, Refused(str(error)))

    def _take(self, order: _Order, answer: Answer | Refused) -> None:
        feed = order.feed
        if isinstance(answer, Refused):
            feed.refused, feed.problem, feed.shown = order.wish, answer.reason, None
            return
        feed.problem = ""
        feed.shown = Shown(order.wish, answer.pictures, order.scale, order.refines, answer.seconds)
        if not order.refines:
            moving = max(1, sum(not self._is_resting(other) for other in self.feeds.values()))
            feed.pace.learn(order.scale, answer.seconds, answer.pixel_seconds, self.frame_seconds / moving)
