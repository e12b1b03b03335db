"""`device`: the parts in a model file, or one of them characterised."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ptspice.api.result import Result
from ptspice.circuit.design import DesignLike, as_design
from ptspice.circuit.translate.parts import Part
from ptspice.circuit.translate.pins import spell
from ptspice.compare.device import Appraisal, appraise
from ptspice.design.fields import Quantity
from ptspice.errors import about
from ptspice.report.describe import settings
from ptspice.report.plots.style import BLUE, label_axes, new_figure
from ptspice.report.tables import Grid, paragraph, quantity, warning_lines
from ptspice.spice.characterise import DEFAULT_VDS
from ptspice.spice.device_bench import CAPACITANCE_FREQUENCY

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# A bipolar transistor's names for a MOSFET's quantities.
_BIPOLAR = {"Id": "Ic", "Vgs": "Vbe", "Vds": "Vce"}


def device(design: DesignLike = None, *, vds: float | str = DEFAULT_VDS) -> "Device":
    """Characterise a design's transistor at half its tail current, in the pair and at a datasheet's `vds`."""
    with about("vds"):
        volts = Quantity("V", 1e-3, 1000).parse(vds)
    return Device(**vars(appraise(as_design(design), volts)))


@dataclass(frozen=True, repr=False, eq=False)
class Device(Appraisal, Result):
    """The result of `device`."""

    def to_dict(self) -> dict[str, Any]:
        part, found = self._transistor, self._characteristics
        return {
            "design": self.design.to_dict(),
            "name": part.name,
            "kind": part.kind,
            "pins": spell(part.pins, part.kind) or None,
            "corner": part.corner,
            "drain_current": self.design.I_tail / 2,
            "vgs": found.in_pair.vgs if found.in_pair else None,
            "gm": found.in_pair.gm if found.in_pair else None,
            "at_vds": asdict(found.at_vds) if found.at_vds else None,
            **(asdict(found.capacitances) if found.capacitances else dict.fromkeys(("ciss", "coss", "crss"))),
            "least_I_tail": self.least_I_tail,
            "max_vgs": part.max_vgs,
            "max_vds": part.max_vds,
            "warnings": list(self.warnings),
        }

    def plot(self) -> "Figure":
        figure, (axes,) = new_figure(1, 1)
        current = self.design.I_tail / 2
        if curve := self._characteristics.transfer:
            # Far above the bias, the bench's resistor takes a share of Vds.
            shown = (curve.drain_current > current / 1e4) & (curve.drain_current < 10 * current)
            axes.plot(curve.vgs[shown], curve.drain_current[shown], color=BLUE)
        if bias := self._characteristics.at_vds:
            axes.plot(
                bias.vgs, current, "ko", markersize=4, label=f"I_tail/2 at {self._symbol('Vds')} = {self.vds:g} V"
            )
            axes.legend(fontsize="small")
        axes.set_yscale("log")
        label_axes(axes, self._transistor.name, (self._symbol("Vgs"), "V"), (self._symbol("Id"), "A"))
        return figure

    def _files(self) -> dict[str, str | bytes]:
        part = self._transistor
        return {"model.lib": f"{part.definition}\n* Use as: {part.line('1', 'd', 'g', 's')}\n"}

    def _symbol(self, name: str) -> str:
        return _BIPOLAR[name] if self._transistor.kind == "bjt" else name

    def _text(self) -> str:
        part, design = self._transistor, self.design
        origin = f" from {Path(design.model).name}" if Path(design.model_in_use).is_absolute() else ", built in"
        pins = f", pins {spell(part.pins, part.kind)}" if part.pins else ""
        origin += f", corner {part.corner}" if part.corner else ""
        bias = f"{self._symbol('Id')} = I_tail/2 = {quantity(design.I_tail / 2, 'A', 3)}, {design.temperature:g} °C"
        warnings = "\n".join(warning_lines(self.warnings))
        return "\n\n".join(filter(None, [f"{part.name}{origin}{pins}\n{bias}", *self._figures(), warnings]))

    def _figures(self) -> list[str]:
        found, design = self._characteristics, self.design
        if found.capacitances is None:
            return []
        vgs, vds = self._symbol("Vgs"), self._symbol("Vds")
        at_vds = f"{vds} = {self.vds:g} V"
        rows = [
            [label, quantity(bias.vgs if bias else None, "V"), quantity(bias.gm if bias else None, "S", 3)]
            for label, bias in ((f"in the pair, {vds} = {vgs}", found.in_pair), (f"at {at_vds}", found.at_vds))
        ]
        farads = ", ".join(
            f"{name.capitalize()} = {value * 1e12:,.2f} pF" for name, value in asdict(found.capacitances).items()
        )
        lines = [f"{farads} at {at_vds}, {vgs} = 0 and {quantity(CAPACITANCE_FREQUENCY, 'Hz', 1)}."]
        if least := self.least_I_tail:
            lines.append(
                f"The least I_tail that starts is {quantity(least, 'A', 3)} ({design.topology}, "
                f"{settings({'R2': design.R2})}). The design has {design.I_tail / least:.2g} times that."
            )
        return [str(Grid(["", vgs, "gm"], rows, "<>>")), "\n".join(map(paragraph, lines))]


def parts_dict(path: Path, parts: list[Part]) -> dict[str, Any]:
    return {
        "model": str(path),
        "parts": [
            {"name": part.name, "kind": part.kind, "type": part.description, "pins": part.pins} for part in parts
        ],
    }


def parts_text(path: Path, parts: list[Part]) -> str:
    rows = [
        [part.name, part.description, f"subcircuit: {' '.join(part.pins)}" if part.pins else ".model card"]
        for part in parts
    ]
    count = f"{len(parts):,} part{'s' if len(parts) > 1 else ''}"
    return f"{Grid(['part', 'type', 'form'], rows)}\n\n{path.name} holds {count}. Characterise one with --device NAME."
