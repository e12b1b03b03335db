"""Decks from the Jinja2 templates in netlists/."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import jinja2

from ptspice.circuit.circuit import Circuit, Pair
from ptspice.design.quantity import engineering
from ptspice.resources import NETLISTS

TIGHT = "reltol=1e-7 vntol=1e-8 abstol=1e-9 trtol=1e6 itl1=1000 itl2=200"
RELAXED = "reltol=1e-4 abstol=1e-9"
"""For the rare model that does not converge under TIGHT. It needs several times the steps for the same accuracy."""
_SUFFIXES = {-15: "f", -12: "p", -9: "n", -6: "u", -3: "m", 0: "", 3: "k", 6: "meg", 9: "g"}


@dataclass(frozen=True)
class Start:
    """Initial conditions that replace the operating point and the kick."""

    nodes: Mapping[str, float]
    inductors: Mapping[str, float]


@functools.lru_cache(maxsize=256)
def spice_number(value: float, digits: int = 10) -> str:
    if value == 0:
        return "0"
    mantissa, exponent = engineering(value, digits)
    return mantissa + _SUFFIXES[exponent]


def render(template: str, **context: Any) -> str:
    return _environment().get_template(template).render(**context)


def gain_template(pair: Pair) -> str:
    if pair.transistor is None:
        return pair.gain
    return "pair_series" if pair.series else "pair_parallel"


def render_circuit(
    circuit: Circuit,
    step: float,
    duration: float,
    start: Start | None = None,
    template: str = "circuit.cir.j2",
    **context: Any,
) -> str:
    """The deck of a transient. `template` may be one that extends circuit.cir.j2, with `context` of its own."""
    currents = start.inductors if start else {}
    return render(
        template,
        tank=circuit.network,
        pair=circuit.pair,
        gain_template=gain_template(circuit.pair),
        kick={"volts": circuit.pair.kick, "time": 0.2 / circuit.network.omega1},
        start=start,
        initial=lambda name: f" ic={spice_number(currents[name])}" if name in currents else "",
        step=step,
        duration=duration,
        **context,
    )


@functools.cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(NETLISTS),
        # ngspice would take an empty value for 1 mΩ, or drop the part.
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        keep_trailing_newline=True,
        auto_reload=False,
    )
    environment.globals["tolerances"] = TIGHT
    environment.filters.update(si=spice_number, plain=lambda value: f"{value:.10g}")
    return environment
