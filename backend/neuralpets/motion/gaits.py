"""The gaits of each species that the generated motion follows.

The dog's values were set beside figures measured from a captured dog. The other species are the dog's with
their own footfall orders, and gains that were chosen by eye.
"""

from dataclasses import replace

from .gait_parameters import Gait, GaitSet

_WALK = Gait(
    speed=1.7,
    speeds=(0.0, 2.3),
    frequency=1.35,
    duty=0.62,
    delays=(0.16, 0.66, 0.0, 0.5),
    lift=(0.15, 0.125),
    fold=1.25,
    drop=(0.045, 0.035),
    neck=0.42,
    tail=-0.3,
    hip_roll=0.065,
    hip_roll_lag=-0.1,
    sway=0.062,
    sway_lag=0.3,
    vault=0.026,
    sag=0.1,
    surge=0.022,
    nod=0.085,
)
_BACK = replace(
    _WALK,
    speed=-1.0,
    speeds=(-2.0, -0.2),
    frequency=1.4,
    duty=0.66,
    delays=(0.45, 0.95, 0.0, 0.5),
    lift=(0.09, 0.1),
    fold=0.6,
    drop=(0.02, 0.06),
    neck=0.6,
    tail=-0.6,
    vault=0.008,
    sag=0.03,
    sway=0.03,
    nod=0.03,
    overreach=(0.0, 0.0),
)
_TROT = Gait(
    speed=4.0,
    speeds=(3.0, 5.0),
    frequency=2.0,
    duty=0.41,
    delays=(0.44, 0.94, 0.0, 0.5),
    lift=(0.24, 0.19),
    fold=1.6,
    drop=(0.075, 0.055),
    neck=0.5,
    tail=-0.2,
    hip_roll=0.14,
    hip_roll_lag=-0.15,
    sway=0.046,
    sway_lag=0.5,
    overreach=(0.13, 0.04),
    spring=(0.95, 1.75),
    sag=0.14,
    surge=0.03,
    nod=0.105,
)
_GALLOP = Gait(
    speed=8.5,
    speeds=(6.9, 10.0),
    frequency=2.4,
    duty=0.275,
    delays=(0.55, 1.38, 0.0, 0.16),
    lift=(0.45, 0.38),
    fold=1.9,
    drop=(0.06, 0.04),
    neck=0.36,
    tail=-0.1,
    hip_roll=0.18,
    hip_roll_lag=0.1,
    sway=0.06,
    sway_lag=0.5,
    overreach=(0.3, 0.14),
    spring=(0.15, 0.3),
    bound=0.55,
    flex=0.31,
    reach=0.072,
    pump=0.16,
)
_CANTER = replace(
    _GALLOP,
    speed=6.0,
    speeds=(5.6, 6.3),
    frequency=2.1,
    duty=0.33,
    delays=(0.6, 1.34, 0.0, 0.25),
    lift=(0.34, 0.28),
    fold=1.7,
    neck=0.46,
    tail=-0.15,
    hip_roll=0.14,
    overreach=(0.2, 0.07),
    flex=0.18,
    reach=0.045,
    pump=0.1,
)
_DOG = GaitSet(_BACK, _WALK, _TROT, _CANTER, _GALLOP)


def _scaled(
    gait: Gait, spine: float = 1.0, lift: float = 1.0, quickness: float = 1.0, lower: float = 0.0
) -> Gait:
    return replace(
        gait,
        frequency=gait.frequency * quickness,
        lift=(gait.lift[0] * lift, gait.lift[1] * lift),
        overreach=(gait.overreach[0] * lift, gait.overreach[1] * lift),
        drop=(gait.drop[0] + lower, gait.drop[1] + lower),
        sag=gait.sag * min(spine, 1.0),
        surge=gait.surge * min(spine, 1.0),
        flex=gait.flex * spine,
        reach=gait.reach * spine,
    )


def _cat() -> GaitSet:
    back, walk, trot, canter, run = (
        _scaled(gait, 1.55, 0.85, lower=0.04) for gait in (_BACK, _WALK, _TROT, _CANTER, _GALLOP)
    )
    return GaitSet(
        back,
        replace(
            walk,
            speed=1.5,
            delays=(0.2, 0.7, 0.0, 0.5),
            vault=0.008,
            sag=0.03,
            nod=-0.015,
            neck=0.4,
            tail=0.0,
        ),
        replace(trot, spring=(0.55, 0.75), sag=0.06, hip_roll=0.08, nod=-0.04, neck=0.42, tail=0.05),
        replace(canter, delays=(0.58, 1.38, 0.0, 0.16), pump=-0.06, neck=0.42),
        replace(
            run, delays=(0.56, 1.44, 0.0, 0.07), frequency=2.3, duty=0.255, bound=0.45, pump=-0.1, neck=0.4
        ),
        blade=0.2,
        track=0.4,
        wag=0.9,
        flex_lag=0.17,
        tail_curl=0.75,
    )


def _horse() -> GaitSet:
    back, walk, trot, canter, run = (
        _scaled(gait, 0.35, 1.0, 0.97, -0.01) for gait in (_BACK, _WALK, _TROT, _CANTER, _GALLOP)
    )
    return GaitSet(
        back,
        replace(
            walk, delays=(0.24, 0.74, 0.0, 0.5), lift=(0.13, 0.11), sway=0.035, nod=-0.13, neck=0.4, tail=-0.4
        ),
        replace(
            trot,
            delays=(0.5, 1.0, 0.0, 0.5),
            lift=(0.28, 0.2),
            spring=(1.1, 1.2),
            hip_roll=0.07,
            sway=0.015,
            nod=0.0,
            neck=0.62,
        ),
        replace(
            canter,
            delays=(0.28, 0.56, 0.0, 0.27),
            frequency=2.15,
            duty=0.31,
            bound=0.45,
            overreach=(0.12, 0.0),
            hip_roll=0.08,
            sway=0.025,
            pump=0.16,
            neck=0.55,
        ),
        replace(
            run,
            delays=(0.33, 0.52, 0.0, 0.17),
            frequency=2.45,
            duty=0.245,
            overreach=(0.2, 0.03),
            lift=(0.38, 0.28),
            bound=0.42,
            hip_roll=0.09,
            sway=0.02,
            pump=0.17,
            neck=0.3,
        ),
        blade=0.1,
        wag=0.6,
    )


def _heavy() -> GaitSet:
    back, walk, canter = (_scaled(gait, 0.45, 0.65, 1.0, -0.01) for gait in (_BACK, _WALK, _CANTER))
    walk = replace(
        walk,
        speed=1.35,
        speeds=(0.0, 1.9),
        frequency=1.25,
        duty=0.66,
        hip_roll=0.09,
        sway=0.075,
        nod=-0.05,
        neck=0.25,
        tail=-0.5,
    )
    canter = replace(
        canter,
        speed=4.3,
        speeds=(3.9, 4.6),
        frequency=2.0,
        duty=0.44,
        delays=(0.36, 0.62, 0.0, 0.24),
        bound=0.35,
        neck=0.3,
        tail=-0.35,
    )
    return GaitSet(
        back,
        walk,
        replace(
            walk,
            speed=2.9,
            speeds=(2.5, 3.4),
            frequency=1.8,
            duty=0.53,
            delays=(0.22, 0.72, 0.0, 0.5),
            lift=(0.15, 0.13),
            vault=0.0,
            spring=(0.6, 0.9),
            sway=0.05,
        ),
        canter,
        replace(
            canter,
            speed=5.6,
            speeds=(5.1, 7.0),
            frequency=2.3,
            duty=0.4,
            delays=(0.44, 0.64, 0.0, 0.2),
            lift=(0.27, 0.23),
            bound=0.45,
            flex=0.12,
        ),
        blade=0.1,
        track=0.95,
        wag=0.5,
        flex_lag=0.15,
    )


def _small() -> GaitSet:
    back, walk, trot, canter, run = (
        _scaled(gait, 1.7, 0.8, 1.15, 0.06) for gait in (_BACK, _WALK, _TROT, _CANTER, _GALLOP)
    )
    return GaitSet(
        back,
        replace(walk, frequency=1.9, delays=(0.3, 0.8, 0.0, 0.5), vault=0.008, sag=0.04, nod=0.0, neck=0.3),
        replace(
            trot,
            speed=3.6,
            speeds=(2.9, 4.3),
            frequency=2.6,
            duty=0.46,
            sag=0.06,
            hip_roll=0.08,
            nod=0.0,
            neck=0.3,
        ),
        replace(
            canter,
            speed=5.5,
            speeds=(4.9, 6.3),
            duty=0.32,
            delays=(0.46, 0.6, 0.0, 0.02),
            sway=0.0,
            pump=-0.06,
            neck=0.3,
        ),
        replace(
            run,
            speed=8.0,
            frequency=2.6,
            delays=(0.52, 0.57, 0.0, 0.0),
            bound=0.55,
            sway=0.0,
            pump=-0.1,
            neck=0.45,
        ),
        blade=0.2,
        track=1.0,
        wag=0.4,
        flex_lag=0.22,
    )


GAIT_SETS = {"dog": _DOG, "cat": _cat(), "horse": _horse(), "heavy": _heavy(), "small": _small()}
