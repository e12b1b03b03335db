"""Which seeded runs a spec cannot be judged on. Their settling time and headroom are rougher than a cold start's."""

from ptspice.design.spec import Spec
from ptspice.solve.point import Point

CLOSE_CALL = 0.25  # of max_settling
_HEADROOM_DOUBT = 0.3  # volts by which a seeded run's tail may dip while it is still ringing


def is_close_call(point: Point, spec: Spec) -> bool:
    settling = point.top.settling_time
    slow = settling and spec.max_settling and abs(settling / spec.max_settling - 1) < CLOSE_CALL
    low = point.stress and 0 < spec.min_headroom - point.stress.headroom < _HEADROOM_DOUBT
    return point.start == "seeded" and bool(slow or low)
