"""The value that a trimmer takes on the nominal board."""

from dataclasses import replace

from ptspice.circuit.circuit import Circuit
from ptspice.design.design import Design
from ptspice.studies.spec.forecast import Forecaster
from ptspice.studies.spec.reading import gain_factor
from ptspice.studies.spec.region import Region
from ptspice.studies.tune.knobs import within
from ptspice.studies.tune.line_search import minimise


def nominal_trim(design: Design, circuit: Circuit, region: Region, forecaster: Forecaster) -> float:
    """The factor on C1 at which the law errs least after one gain factor, by theory.

    It is 1 for `readout`, which is exact at the design's C1, and for a design that already meets its max_error.
    """
    curve, width = forecaster.curve(circuit), region.k[0] / 2

    def error(factor: float) -> float:
        board = with_factor(circuit, factor)
        forecasts = [forecaster.forecast(board, at, curve) for at in region.corners]
        errors = [each.figures.error for each in forecasts if each.figures.error is not None]
        if len(errors) < len(forecasts):
            return float("inf")
        gain = gain_factor(errors)
        errors += [each.rival_error for each in forecasts if each.rival_error is not None]
        return max(abs(gain * (1 + each) - 1) for each in errors)

    if design.spec.read_by == "readout" or error(1.0) <= (design.spec.max_error or 0.0) or region.is_point:
        return 1.0
    first = [1 + width * share for share in (-0.5, -0.25, 0, 0.25, 0.5)]
    return minimise(error, first, lambda factor: round(within(factor, (1 - width, 1 + width)), 3), extend=True)


def with_factor(circuit: Circuit, factor: float) -> Circuit:
    return replace(circuit, network=replace(circuit.network, C1=factor * circuit.network.C1))
