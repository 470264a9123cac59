"""Poses the procedural animal along a trajectory: feet first, then trunk, head, tail and legs."""

import numpy as np
from scipy.ndimage import gaussian_filter1d, maximum_filter1d
from scipy.signal import lfilter

from neuralpets_core.motion import figure, orientations
from neuralpets_core.motion.drive import FORWARD, GAZE, JUMP, NOD, REST, SIT, TURN, WAG
from neuralpets_core.motion.figure import LEGS, PITCH, RATE, ROLL, YAW
from neuralpets_core.motion.limb_ik import Limb

from .footfalls import foot_track, lagging, paw_pitch, plan_swings, stride_angle
from .gait_parameters import GaitSet
from .stride_mechanics import GRAVITY, trunk_motion

FLIGHT_STEPS = 13

_LOOK_AHEAD = 24  # steps past the end that the last feet aim for
_LIMBS = (
    Limb((0.36, 0.42, 0.18), -1.0, least_hock=-0.25, most_bend=2.75),
    Limb((0.38, 0.40, 0.26), 1.0, most_bend=2.75),
)
_SIDES = np.array([1.0, -1.0, 1.0, -1.0])
_TRUNK, _HALF_WIDTH = 1.1, 0.12
_NECK, _MUZZLE, _TAIL = 0.7, -0.25, -0.45  # angles above level when standing
# Rows: standing, sitting, lying. Columns: front, hind.
_GIRDLE_HEIGHTS = np.array([[0.88, 0.92], [0.88, 0.27], [0.36, 0.27]])
_TOES_FORWARD = np.array([[0.57, -0.58], [0.57, -0.14], [1.02, -0.24]])
_TOES_OUT = np.array([[0.11, 0.12], [0.11, 0.2], [0.13, 0.22]])
_CANNON_ANGLES = np.array([[-0.22, -0.15], [-0.22, -1.5], [-1.5, -1.5]])


class ProceduralAnimal:
    """`poses` (T, 24, 3) are seen from `root` (T, 3). `timeline` has a row of `drive` for each step."""

    def __init__(self, timeline: np.ndarray, gaits: GaitSet) -> None:
        timeline = np.pad(timeline, ((0, _LOOK_AHEAD), (0, 0)), "edge")
        self.timeline, self._gaits, count = timeline, gaits, len(timeline)
        self._speed, self._turn = timeline[:, FORWARD], timeline[:, TURN]
        heading = np.cumsum(self._turn) / RATE
        travel = self._speed[:, None] * np.column_stack([np.cos(heading), np.sin(heading)]) / RATE
        self.root = np.column_stack([np.cumsum(travel, axis=0), heading])
        self._postures = np.column_stack([1 - timeline[:, SIT] - timeline[:, REST], timeline[:, [SIT, REST]]])
        takeoffs = np.flatnonzero(np.diff(timeline[:, JUMP] >= 0.5, prepend=False))[::2]
        flights = [(int(takeoff), int(takeoff) + FLIGHT_STEPS) for takeoff in takeoffs]
        self._leap_rise, self._leap_tilt, self._leap_extension = _leaps(count, flights)
        self._gait = gaits.at(lagging(self._speed, 2.0))
        self._effort = np.minimum((np.abs(self._speed) + 0.4 * np.abs(self._turn)) / 1.2, 1.0)

        self.poses, self.rotations = np.zeros((count, 24, 3)), np.zeros((count, figure.ROTATIONS, 3))
        self._place_feet(flights)
        striding = self._effort * (1 - gaussian_filter1d(maximum_filter1d(timeline[:, JUMP], 11), 2.0))
        angles = np.column_stack([stride_angle(swings, count) for swings in self.swings])
        self._trunk = trunk_motion(angles, self._gait, gaits.flex_lag, striding)
        self._pose_trunk()
        self._pose_head()
        self._pose_tail()
        self._pose_legs()
        self.timeline, self.root, self.poses, self.rotations = (
            each[:-_LOOK_AHEAD] for each in (self.timeline, self.root, self.poses, self.rotations)
        )

    def _place_feet(self, flights: list[tuple[int, int]]) -> None:
        count = len(self.root)
        homes = np.zeros((count, 4, 3))
        homes[..., 0] = np.repeat(self._postures @ _TOES_FORWARD, 2, axis=1)
        narrowing = np.interp(self._speed, (0, 3), (1.0, self._gaits.track))[:, None]
        homes[..., 1] = np.repeat(self._postures @ _TOES_OUT, 2, axis=1) * _SIDES * narrowing
        placed = figure.placed(homes, self.root)[..., :2]
        self.swings = plan_swings(self._gaits, self._speed, self._turn, placed, flights)
        tracks = [foot_track(swings, placed[:, leg]) for leg, swings in enumerate(self.swings)]
        places, self._swinging = (np.stack(part, axis=1) for part in zip(*tracks, strict=True))
        vigour = (0.55 + 0.45 * self._effort)[:, None]
        lift = np.repeat(self._gait["lift"], 2, axis=1) * vigour * np.sin(np.pi * self._swinging**0.95)
        tucked = np.maximum(self._leap_rise[:, None] + self._leap_tilt[:, None] * (1, 1, -1, -1), 0.0)
        lift += 1.2 * tucked * np.minimum(3 * np.sin(np.pi * self._swinging), 1.0)
        self.poses[:, figure.TOES] = figure.seen_from(np.dstack([places, lift]), self.root)
        beyond = (
            6.75
            * self._swinging
            * (1 - self._swinging)
            * np.hstack([self._swinging[:, :2], self._swinging[:, 2:] - 1])
        )
        self.poses[:, figure.TOES, 0] += beyond * np.repeat(self._gait["overreach"], 2, axis=1)
        self._reach = (self.poses[:, figure.TOES, 0] - homes[..., 0]).clip(-0.65, 0.65)

        heel, curl = np.stack([paw_pitch(swings, count) for swings in self.swings], axis=-1)
        forwards = np.interp(self._speed, (-0.3, 1.2), (0.25, 1.0))[:, None]
        folded = curl * self._gait["fold"][:, None] * vigour * (0.7, 0.7, 0.3, 0.3)
        self.rotations[:, figure.PAW_ROTATIONS, PITCH] = 0.6 * heel * forwards + folded
        self.rotations[:, figure.PAW_ROTATIONS, ROLL] = -0.15 * folded * _SIDES  # the pads turn inwards

    def _pose_trunk(self) -> None:
        pose, trunk, speed, reach = self.poses, self._trunk, self._speed, self._reach
        heights = self._postures @ _GIRDLE_HEIGHTS + trunk.rise - self._gait["drop"] * self._effort[:, None]
        heights += self._leap_rise[:, None] + self._leap_tilt[:, None] * (1, -1)
        # The chest drops to push off, and the hips drop to brake.
        push = lagging(np.gradient(speed) * RATE * np.sign(speed), 3.0) / GRAVITY
        heights -= 0.22 * np.maximum(push[:, None] * (1, -1), 0.0)
        length = _TRUNK + trunk.length + 0.2 * self._leap_extension
        half = np.sqrt(length**2 - (heights[:, 0] - heights[:, 1]) ** 2) / 2
        lean = 0.8 * np.arctan(speed * self._turn / GRAVITY)
        uneven = (reach[:, ::2] - reach[:, 1::2]) / 2
        rolls = np.column_stack([-0.25 * trunk.hip_roll - lean, trunk.hip_roll - lean])
        yaws = uneven * (-0.06, -0.22)
        for girdle, (landmark, end, above) in enumerate(((figure.CHEST, 1, 0.14), (figure.PELVIS, -1, 0.1))):
            centre = np.column_stack(
                [end * half, 0.7 * np.sin(lean) + trunk.sway[:, girdle], heights[:, girdle]]
            )
            roll, yaw = rolls[:, girdle], yaws[:, girdle]
            across = _HALF_WIDTH * np.column_stack([-np.sin(yaw), np.cos(roll) * np.cos(yaw), np.sin(roll)])
            if landmark == figure.CHEST:  # the shoulder blades slide, and ride up in the swing
                across[:, 0] += self._gaits.blade * uneven[:, 0]
                across[:, 2] += 0.06 * (pose[:, figure.TOES[:2], 2] @ (1, -1)).clip(-0.3, 0.3)
            pose[:, LEGS[2 * girdle, 0]], pose[:, LEGS[2 * girdle + 1, 0]] = centre + across, centre - across
            pose[:, landmark] = centre + above * np.column_stack([0 * lean, np.sin(lean), np.cos(lean)])

        spine = pose[:, figure.CHEST] - pose[:, figure.PELVIS]
        arch = 0.16 * self._postures[:, 1] - trunk.extension - self._leap_extension
        pose[:, figure.BACK] = pose[:, figure.PELVIS] + spine / 2
        pose[:, figure.BACK] += np.tan(arch / 2)[:, None] / 2 * spine[:, ::-1] * (-1, 0, 1)
        pose[:, figure.BACK, 1] -= 0.05 * self._turn / (1 + 0.25 * np.abs(speed))  # it bends into a turn

        self.rotations[:, :2] = orientations.segment_angles(pose)[:, :2]  # the standing back is level
        self.rotations[:, :2, ROLL] = rolls[:, ::-1]
        self.rotations[:, :2, YAW] += yaws[:, ::-1] - orientations.trunk_heading(pose)[:, None]

    def _pose_head(self) -> None:
        pose, gaze, nod = self.poses, self.timeline[:, GAZE], self.timeline[:, NOD]
        carriage = _NECK + self._effort * (self._gait["neck"] - _NECK) + 0.25 * self._postures[:, 1]
        # In a jump the head keeps going when the chest stops.
        late = (lagging(self._leap_rise, 3.0) - self._leap_rise).clip(-0.15, 0.15)
        neck = carriage + 0.6 * nod + self._trunk.neck + 1.2 * late + 0.6 * self._leap_tilt
        pose[:, figure.HEAD] = pose[:, figure.CHEST] + _pointing(0.42, 0.55 * gaze, neck)
        # The eyes stay on the way ahead, so the head turns far less than the neck and the trunk do.
        rise = 0.2 * (carriage - _NECK) + nod + 0.45 * lagging(self._trunk.neck, 2.0) + 0.5 * self._leap_tilt
        pose[:, figure.NOSE] = pose[:, figure.HEAD] + _pointing(0.38, gaze, _MUZZLE + rise)
        roll = 0.4 * self.rotations[:, figure.CHEST_ROTATION, ROLL] - 0.15 * gaze
        self.rotations[:, figure.HEAD_ROTATION] = np.column_stack(
            [roll, -rise, gaze - orientations.trunk_heading(pose)]
        )

    def _pose_tail(self) -> None:
        pose, lowered = self.poses, 1 - self._postures[:, 0]
        pelvis = pose[:, figure.PELVIS]
        pose[:, figure.TAIL_BASE] = pelvis - 0.25 * (pose[:, figure.BACK] - pelvis)
        behind = (_sprung(pelvis) - pelvis).clip(-0.2, 0.2)  # a mass on a spring, which the hips drag along
        carriage = lagging(self._effort * (self._gait["tail"] - _TAIL), 5.0)
        rise = _TAIL + carriage + 1.8 * behind[:, 2]
        side = -1.9 * self._gaits.wag * self.timeline[:, WAG] - 0.15 * lagging(self._turn, 4.0)
        side += 0.8 * lagging(self.rotations[:, figure.HIPS_ROTATION, YAW], 2.5) - 2.5 * behind[:, 1]
        pose[:, figure.TAIL_MIDDLE] = pose[:, figure.TAIL_BASE] + _pointing(0.3, np.pi + side, rise)
        droop = _TAIL + carriage + 3.0 * lagging(behind[:, 2], 2.5) - 0.15 + 0.25 * lowered
        droop += self._gaits.tail_curl * lagging(
            np.interp(self._speed, (0, 1.2, 4.5, 6), (0.3, 1, 1, 0.2)), 6.0
        )
        pose[:, figure.TAIL_TIP] = pose[:, figure.TAIL_MIDDLE] + _pointing(
            0.3, np.pi + 1.7 * lagging(side, 3.0), droop
        )

    def _pose_legs(self) -> None:
        pose, upright = self.poses, self._postures[:, 0]
        vigour = self._gait["fold"] * (0.55 + 0.45 * self._effort) + 0.5 * self.timeline[:, JUMP]
        for leg in range(4):
            girdle = leg // 2
            limb, top = _LIMBS[girdle], pose[:, LEGS[leg, 0]]
            line = pose[:, LEGS[leg, 3]] - top
            drop = np.maximum(np.hypot(line[:, 1], line[:, 2]), 1e-6)
            early = np.minimum(self._swinging[:, leg] / 0.9, 1.0) ** 0.75
            fold = np.sin(np.pi * early) ** 2 * vigour * (0.9, 0.2)[girdle]
            cannon = (
                self._postures @ _CANNON_ANGLES[:, girdle] + np.arctan2(-line[:, 0], drop) * upright + fold
            )
            angles = np.array(
                [
                    limb.solve(*each)
                    for each in zip(line[:, 0].tolist(), (-drop).tolist(), cannon.tolist(), strict=True)
                ]
            )
            down = line * (0, 1, 1) / drop[:, None]
            segments = np.cos(angles)[..., None] * down[:, None] - np.sin(angles)[..., None] * (1, 0, 0)
            joints = np.cumsum(segments * np.array(limb.lengths)[:, None], axis=1)
            # A leg at full reach stretches the last little way, as a rolling paw lets a real one do.
            stretch = np.linalg.norm(line, axis=1) / np.linalg.norm(joints[:, -1], axis=1)
            stretch = np.minimum(stretch, np.where(self._swinging[:, leg] > 0, 1.1, np.inf))
            pose[:, LEGS[leg, 1:]] = top[:, None] + joints * stretch[:, None, None]


def _leaps(count: int, flights: list[tuple[int, int]]) -> np.ndarray:
    """(3, T): the body's rise, the chest's height above that, and the back's extension."""
    rise, tilt, extension = curves = np.zeros((3, count))
    for takeoff, landing in flights:
        since, flight = np.arange(count) - takeoff, landing - takeoff
        rise += np.maximum(0.5 * GRAVITY * since * (flight - since) / RATE**2, 0.0)
        crouches = (-14, -7, -3, 0, flight, flight + 3, flight + 5, flight + 13)
        rise += np.interp(since, crouches, (0, -0.26, -0.28, 0, 0, -0.24, -0.22, 0))
        tilt += np.interp(
            since, (-12, -7, 0, flight, flight + 4, flight + 9), (0, -0.03, 0.22, -0.16, -0.02, 0)
        )
        arches = (-13, -5, 1, flight - 4, flight, flight + 4, flight + 12)
        extension += np.interp(since, arches, (0, -0.3, 0.22, -0.1, 0.0, -0.3, 0))
    return gaussian_filter1d(curves, 0.9, axis=1)


def _pointing(length: float, turn: np.ndarray, rise: np.ndarray) -> np.ndarray:
    return length * np.column_stack([np.cos(rise) * np.cos(turn), np.cos(rise) * np.sin(turn), np.sin(rise)])


def _sprung(values: np.ndarray, hertz: float = 1.6, damping: float = 0.6) -> np.ndarray:
    """Where a mass is that a damped spring ties to `values`."""
    omega = 2 * np.pi * hertz / RATE
    pole = np.exp(omega * complex(-damping, np.sqrt(1 - damping**2)))
    feedback = [1.0, -2 * pole.real, abs(pole) ** 2]
    return lfilter([sum(feedback)], feedback, values - values[0], axis=0) + values[0]
