"""The buffer's load on the tank, as theory sees it."""

from dataclasses import replace

from ptspice.design.sensing import FrontEnd
from ptspice.errors import InputError
from ptspice.sensing.board.parts import Blend
from ptspice.sensing.meter import ImpedanceMeter


def with_buffer(meter: ImpedanceMeter, front_end: FrontEnd) -> ImpedanceMeter:
    """A difference amplifier puts twice its input resistor across a balanced source, whatever its gain."""
    if meter.tank.series_reader:
        raise InputError("The front end senses the voltage across a parallel reader. Leave out --buffered.")
    # The load comes off the pair's current, so that stability is judged with it too.
    curve = Blend(meter.curve, leak=1 / (2 * front_end.buffer_R))
    return ImpedanceMeter(replace(meter.tank, Cp1=meter.tank.Cp1 + front_end.buffer_C), curve)
