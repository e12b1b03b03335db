"""Compare `verify` and a sweep with plain ngspice, on seeded netlists of eight families of oscillator.

    python scripts/random_netlists.py [--seed 0] [--first 0] [--count 150] [--jobs 1] [--folder out/netlists]

Each netlist has a reader, a coupled sensor and the clutter of a real schematic, and ptspice gets it with no [roles].
The reference is the `ngspice` program on the same text, with only the analysis made finer and longer. It shares no code
with ptspice. The folder keeps the netlists and their references, so a second run costs only ptspice's time.

`random_netlist(number)` gives one netlist with its true roles. The families take turns, so 8 in a row hold one of each.
"""

import argparse
import hashlib
import json
import math
import random
import re
import subprocess
import tempfile
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

MODELS = {
    "QSMALL": "NPN(Is=10f Bf=200 Br=3 Vaf=80 Rb=15 Re=0.4 Rc=1 Cje=5p Cjc=2.5p Tf=0.35n Tr=30n)",
    "MSMALL": "VDMOS(vto=0.76 kp=0.7 ksubthres=0.08 lambda=2m rs=0.1 rd=2.1 cgs=5.4p cgdmax=6.9p cgdmin=1.6p cjo=3.7p)",
    "MPOWER": "VDMOS(vto=2.5 kp=8 rd=30m rg=2 cgs=500p cgdmax=300p cgdmin=30p cjo=200p)",
    "PPOWER": "VDMOS(pchan vto=-2.5 kp=5 rd=60m rg=3 cgs=600p cgdmax=300p cgdmin=40p cjo=200p)",
    "NCH": "NMOS(level=1 vto=0.55 kp=150u lambda=0.04 gamma=0.4 cgso=0.3n cgdo=0.3n cbd=0.3p cbs=0.3p)",
    "PCH": "PMOS(level=1 vto=-0.65 kp=55u lambda=0.05 gamma=0.4 cgso=0.3n cgdo=0.3n cbd=0.5p cbs=0.5p)",
    "JSMALL": "NJF(Vto=-2 Beta=3m Lambda=5m Cgs=3p Cgd=2p Rs=5 Rd=5)",
    "DSMALL": "D(Is=3n N=1.8 Cjo=1p Rs=1)",
    "DFAST": "D(Is=1u N=1.1 Rs=0.1 Cjo=20p)",
    "DRED": "D(Is=1e-19 N=1.8 Rs=5 Cjo=20p)",
    "SWITCH": "SW(ron=0.1 roff=1meg vt=0 vh=0)",
}
SUBCIRCUITS = {
    "opamp": """inp inn vp vn out gbw=10meg
Vos p inp 1m
G1 0 x p inn 1m
Rx x 0 10Meg
Cx x 0 {1m/(6.2832*gbw)}
Dp x hi clamp
Dn lo x clamp
Vh vp hi 0.8
Vl lo vn 0.8
E1 o 0 x 0 1
Ro o out 10
Cin inp 0 2p
.model clamp D(Is=1e-14 Rs=10)""",
    "mlcc": "1 2 c=1n esr=0.1\nC1 1 3 {c}\nR1 3 2 {esr}",
    "tag": "top bottom r=1k c=1n\nRt top bottom {r}\nCt top bottom {c}",
    "probe": "tip c=10p\nRin tip 0 10Meg\nCin tip 0 {c}",
    "sot23": "c b e\nRlead e ei 0.2\nCpad c b 0.1p\nQ1 c b ei die\n.model die " + MODELS["QSMALL"],
}
SUFFIXES = dict(zip(range(-15, 9, 3), ["f", "p", "n", "u", "m", "", "k", "Meg"], strict=True))
NET_STYLES = {
    "by hand": ["{name}"],
    "numbered": ["{number}"],
    "exported": ["N{number:03}", "N{number:03}", "{NAME}"],
    "KiCad": ["/{NAME}", "Net-_U{number}-Pad1_", "/reader/{NAME}"],
    "odd": ["{name}[{number}]", "{name}+", "{name}-", "{number}_{NAME}", "top/{name}", "{name}#", "{name}<{number}>"],
}


@dataclass(frozen=True)
class Netlist:
    """A netlist and its true roles. A part in a subcircuit is named as `X1.Rt`."""

    name: str
    family: str
    text: str
    topology: str
    port: tuple[str, str]
    L1: tuple[str, ...]  # without the small inductors of a loss ladder
    C1: tuple[str, ...]  # empty where a divider tunes the coil, as in a Colpitts or a Clapp
    R2: str
    frequency: float  # of the reader's tank alone, roughly


class Schematic:
    """A netlist being drawn in one style. Its methods take plain net names, and add clutter at random."""

    def __init__(self, rng):
        self.rng, self.style = rng, rng.choice(list(NET_STYLES))
        self.parts, self.directives, self.definitions, self.counts = [], [], {}, Counter()
        self.nets = {"0": "GND" if self.style == "KiCad" else "0"}
        self.windings, self.C1, self.reader = {}, [], "parallel"
        self.start = rng.choice(["kick", "kick", "ramp", "uic"])

    def chance(self, share):
        return self.rng.random() < share

    def between(self, low, high):
        return math.exp(self.rng.uniform(math.log(low), math.log(high)))

    def tank(self, frequencies, impedances, Q2=(4, 12), self_biased=False):
        """Choose the tanks. Two in five are coupled past the exceptional point, as a PT-symmetric sensor is."""
        self.period, self.Z = 1 / self.between(*frequencies), self.between(*impedances)
        self.omega = 2 * math.pi / self.period
        self.L, self.C = self.Z / self.omega, 1 / (self.Z * self.omega)
        self.Q1, self.Q2 = self.between(50, 150), self.between(*Q2)
        strong = self.chance(0.4)
        self.k = min(0.45, (self.between(1.4, 2.2) if strong else self.between(0.5, 0.85)) / self.Q2)
        # The sensor is tuned off the reader, so that one mode leads. A bias that follows the beat keeps both alive.
        self.detuning = self.k * (self.rng.uniform(0.7, 1) if strong and self_biased else self.rng.uniform(0.1, 0.3))
        reflected = self.k**2 * self.Q2 / (1 + (2 * self.Q2 * self.detuning) ** 2)
        self.Q = 1 / (1.5 / self.Q1 + min(reflected, 1 / self.Q2))
        self.R = self.Z * self.Q  # across the loaded tank

    def net(self, name):
        if name not in self.nets:
            form = self.rng.choice(NET_STYLES[self.style])
            self.nets[name] = form.format(name=name, NAME=name.upper(), number=len(self.nets))
        return self.nets[name]

    def inner_net(self):
        return f"x{len(self.parts)}"

    def number(self, value):
        value = float(f"{value:.3g}")
        power = 3 * math.floor(math.log10(abs(value)) / 3 + 1e-9)
        return f"{value:g}" if self.style == "numbered" else f"{value / 10**power:.3g}{SUFFIXES[power]}"

    def add(self, name, nets, value):
        """Add a part, and return the name that it got. A number is written in the style, or becomes a parameter."""
        self.counts[name if self.style == "by hand" else name[0]] += 1
        if self.style != "by hand":
            name = f"{name[0]}{self.counts[name[0]]}"
        elif self.counts[name] > 1:
            name += f"_{self.counts[name]}"
        if not isinstance(value, str):
            if self.chance(0.12):
                self.directives.append(f".param val_{name.lower()}={self.number(value / 2)}")
                value = f"{{2*val_{name.lower()}}}"
            else:
                unit = {"C": "F", "L": "H"}.get(name[0], "") if self.style == "exported" else ""
                value = self.number(value) + unit
        for word in value.split():
            if word in MODELS:
                self.definitions[word] = f".model {word} {MODELS[word]}"
            elif word in SUBCIRCUITS:
                self.definitions[word] = f".subckt {word} {SUBCIRCUITS[word]}\n.ends {word}"
        self.parts.append(" ".join([name, *map(self.net, nets.split()), value]))
        return name

    def npn(self, nets):
        if "sot23" in self.definitions or ("QSMALL" not in self.definitions and self.chance(0.3)):
            return self.add("Xq", nets, "sot23")
        return self.add("Qosc", nets, "QSMALL")

    def capacitor(self, name, a, b, value):
        """A capacitor in a tank, which may have an ESR."""
        esr = 1 / (self.omega * value * self.between(200, 1000))
        if self.chance(0.12):
            return self.add("Xcap", f"{a} {b}", f"mlcc c={self.number(value)} esr={self.number(esr)}") + ".C1"
        if self.chance(0.25):
            inner = self.inner_net()
            self.add("Resr", f"{inner} {b}", esr)
            b = inner
        return self.add(name, f"{a} {b}", value)

    def tuning(self, a, b):
        """C1, as one part or with a trimmer beside it."""
        shares = [0.85, 0.15] if self.chance(0.3) else [1]
        self.C1 += [self.capacitor("Ctank", a, b, share * self.C) for share in shares]

    def lossy_inductor(self, name, a, b, L, Q, shunted=False):
        """An inductor, dotted at `a`, with its loss at either end, across it, or as a ladder for the skin effect."""
        X, kind = self.omega * L, self.rng.choice(["after", "after", "before", "ladder", "across"])
        if shunted and kind == "across":
            kind = "after"  # of two resistors in parallel, only the designer knows which is the sensor
        inner = self.inner_net()
        if kind == "across":
            self.add("Rcore", f"{a} {b}", 2 * X * Q)
        if kind == "ladder":
            for corner in (0.5, 3)[: self.rng.choice([1, 2])]:
                rung = self.inner_net() + "s"
                self.add("Rskin", f"{rung} {b}", X / Q / 2)
                self.add("Lskin", f"{rung} {b}", L / Q / 2 / corner)
                b = rung
        loss = X / Q / (2 if kind in ("across", "ladder") else 1)
        self.add("Rloss", f"{a} {inner}" if kind == "before" else f"{inner} {b}", loss)
        return self.add(name, f"{inner} {b}" if kind == "before" else f"{a} {inner}", L)

    def coil(self, a, b, tap=None, ratio=1.0):
        """The reader's coil, whose ends are the port. `ratio` is of the turns on either side of a tap."""
        self.port = (a, b)
        if tap is None:
            self.windings[self.lossy_inductor("Lread", a, b, self.L, self.Q1)] = self.L
            return
        k = self.rng.uniform(0.6, 0.92)
        lower = self.L / (1 + ratio**2 + 2 * k * ratio)
        for ends, L in (((a, tap), lower * ratio**2), ((tap, b), lower)):
            self.windings[self.lossy_inductor("Lhalf", *ends, L, self.Q1 / (1 + k))] = L
        self.add("Ktap", "", f"{' '.join(self.windings)} {k:.3f}")

    def choke(self, a, b, L, R):
        inner = self.inner_net()
        self.add("Rchoke", f"{inner} {b}", R)
        self.add("Lchoke", f"{a} {inner}", L)

    def bypass(self, a, b, R, cycles=(3, 10)):
        """A capacitor that makes a time constant of a few cycles with R. Longer ones would only cost time."""
        self.add("Cbyp", f"{a} {b}", self.between(*cycles) * self.period / R)

    def divider(self, net, supply, volts, R):
        """Bias `net` at `volts`, from a source resistance of R."""
        self.add("Rtop", f"vcc {net}", R * supply / volts)
        self.add("Rbot", f"{net} 0", R * supply / (supply - volts))

    def supply(self, volts, filtered=True):
        if self.style == "KiCad":
            self.nets["vcc"] = f"+{volts:g}V".replace(".3V", "V3")
        source, rise = "vcc", self.number(self.between(0.3, 8) * self.period)
        if filtered and self.chance(0.3):
            source, R = "vin", self.between(2, 10)
            self.add("Rfilter", "vin vcc", R)
            self.bypass("vcc", "0", R, (2, 8))
        else:
            for value in (100e-9, 10e-6)[: self.rng.randrange(3)]:
                self.add("Cdec", "vcc 0", value)
        ramp = self.rng.choice([f"PWL(0 0 {rise} {volts:g})", f"PULSE(0 {volts:g} 0 {rise} {rise} 10 20)"])
        self.add("Vsup", f"{source} 0", ramp if self.start == "ramp" else f"DC {volts:g}")
        if self.chance(0.3):
            self.add("Rled", "vcc led", volts / 2e-3)
            self.add("Dled", "led 0", "DRED")
        return volts

    def instruments(self, net):
        """What hangs on the tank to measure it: a probe or a stray, and perhaps an envelope detector."""
        stray = min(12e-12, self.C * self.between(0.005, 0.03))
        if self.chance(0.4):
            self.add("Xprobe", f"{net}", f"probe c={self.number(stray)}")
        else:
            self.add("Cstray", f"{net} 0", stray)  # it also unbalances a pair, so that a supply ramp starts it
        if self.chance(0.35):
            load = max(20e3, self.R * self.between(40, 100))
            self.add("Ddet", f"{net} env", "DSMALL")
            self.add("Rdet", "env 0", load)
            self.bypass("env", "0", load, (5, 12))

    def sensor(self):
        """Add the sensor. Return its kind and R2."""
        kind = "series" if self.chance(0.7 if self.reader == "series" else 0.15) else "parallel"
        L = self.L * self.between(0.5, 2)
        detuning = self.detuning * (1 if kind == "parallel" else -1)
        C, Z = 1 / (L * (self.omega * (1 + detuning)) ** 2), self.omega * L
        low = self.rng.choice(["0", "sb"])
        if low != "0":
            self.add("Rleak", "sb 0", self.rng.choice([1e6, 10e6, 100e6]))
        coil = self.lossy_inductor("Ltag", "sa", low, L, self.between(60, 150), shunted=kind == "parallel")
        if self.chance(0.25):
            self.add("Cself", f"sa {low}", C * 0.01)
        if kind == "series":
            self.capacitor("Ctag", "sa", "sm", C)
            R2 = self.add("Rsense", f"sm {low}", Z / self.Q2)
        elif self.chance(0.25):
            R2 = self.add("Xtag", f"sa {low}", f"tag r={self.number(Z * self.Q2)} c={self.number(C)}") + ".Rt"
        else:
            self.capacitor("Ctag", "sa", low, C)
            R2 = self.add("Rsense", f"sa {low}", Z * self.Q2)
        k = self.k * math.sqrt(self.L) / sum(map(math.sqrt, self.windings.values()))
        for winding in self.windings:
            self.add("Ktag", "", f"{winding} {coil} {k:.4f}")
        return kind, R2

    def text(self, title):
        if self.start == "kick":
            edge = self.number(self.period / 10)
            self.add("Ikick", " ".join(self.port), f"PULSE(0 {self.number(0.1 / self.Z)} 0 {edge} {edge} {edge} 10)")
        if self.chance(0.25):
            self.directives.append(f".temp {self.rng.choice([0, 25, 40, 60])}")
        if self.style == "KiCad":
            self.parts.sort()
            self.directives.append(".save all")
        elif self.style != "by hand":
            self.rng.shuffle(self.parts)
        analysis = f".tran {self.number(self.period / 100)} {self.number(300 * self.period)}"
        lines = [*self.parts, *self.definitions.values(), *self.directives, analysis + " uic" * (self.start == "uic")]
        return "\n".join([".title KiCad schematic" if self.style == "KiCad" else f"* {title}", *lines, ".end\n"])


def _supply_and_tail(s, supply, current, volts):
    """A pair's tail has about `volts` across it, and is a resistor, a mirror or an ideal source."""
    kind = s.rng.choice(["resistor", "mirror", "source"])
    if kind == "source":
        s.start = "kick"  # an ideal source would pull the tail far below a supply that is still rising
    s.supply(supply)
    if kind == "resistor":
        s.add("Rtail", "tail 0", volts / current)
    elif kind == "mirror":
        s.add("Rref", "vcc ref", (supply - 0.75) / current)
        for drain in ("ref", "tail"):
            s.add("Mmirror", f"{drain} ref 0 0", "NCH w=1000u l=1u")
    else:
        s.add("Itail", "tail 0", f"DC {s.number(current)}")


def cross_coupled(s):
    kind = s.rng.choice(["mos", "mos", "npn", "npn, divided"])
    s.tank((0.5e6, 10e6), (40, 120))
    swing = {"mos": s.between(0.6, 1.1), "npn": s.between(0.25, 0.5), "npn, divided": s.between(1, 2.5)}[kind]
    current, volts = swing * math.pi / (2 * s.R), s.rng.choice([3.3, 5]) if kind != "npn, divided" else 5
    _supply_and_tail(s, volts, current, 1.3 if kind == "npn, divided" else volts - 0.75)
    if s.chance(0.75):
        s.coil("a", "b", tap="vcc")
    else:
        s.coil("a", "b")
        for side in "ab":
            s.choke("vcc", side, 15 * s.L, s.Z / 2)
    if s.chance(0.25):
        s.C1 += [s.capacitor("Ctank", side, "0", 2 * s.C) for side in "ab"]
    else:
        s.tuning("a", "b")
    for own, other in ("ab", "ba"):
        if kind == "mos":
            s.add("Rstop", f"{other} g{own}", 22)
            s.add("Mosc", f"{own} g{own} tail", "MSMALL")
        elif kind == "npn":
            s.npn(f"{own} {other} tail")
        else:
            s.npn(f"{own} g{own} tail")
            s.add("Cfeed", f"{other} g{own}", s.C / 20)
            s.add("Cdiv", f"g{own} 0", s.C / 10)
            s.add("Rbase", f"g{own} bias", 60 * s.Z)
    if kind == "npn, divided":
        s.divider("bias", volts, 2, 4e3)
        s.bypass("bias", "0", 4e3)
    s.instruments("a")


def cmos(s):
    s.tank((1e6, 27e6), (60, 180))
    current = s.between(0.5, 1.1) * math.pi / (4 * s.R)
    _supply_and_tail(s, 3.3, current, 1.8)
    width = round(s.between(1, 2) * 3e5 / s.R)
    for own, other in ("ab", "ba"):
        s.add("Mn", f"{own} {other} tail 0", f"NCH w={width}u l=0.5u")
        s.add("Mp", f"{own} {other} vcc vcc", f"PCH w={2 * width}u l=0.5u")
    s.coil("a", "b")
    s.tuning("a", "b")
    s.instruments("a")


def _follower(s, volts, current, base_R, share):
    """An NPN emitter follower on the nets b and e, which have `share` of the tank's swing between them."""
    s.npn("vcc b deg")
    s.add("Rdeg", "deg e", s.R * share**2 / s.between(3, 4))  # more gain than this would keep two modes alive
    s.divider("b", volts, volts / 2, base_R)
    s.add("Re", "e 0", (volts / 2 - 0.7) / current)


def _common_emitter(s, volts, current, feedback):
    """An NPN that drives the net a. The net far has `feedback` times that swing, and drives its base."""
    emitter_R, base_R = s.R * feedback / s.between(3, 4), 10 * s.R
    s.npn("a b e")
    s.add("Re", "e 0", emitter_R)
    s.divider("b", volts, 0.026 * math.log(current / 1e-14) + current * (emitter_R + base_R / 200), base_R)
    s.bypass("far", "b", base_R, (8, 15))


def colpitts(s):
    kind = s.rng.choice(["common base", "common collector", "choke-fed"])
    s.tank((0.2e6, 14e6), (50, 150) if kind == "common base" else (25, 70), self_biased=True)
    volts, n = s.supply(s.rng.choice([5, 9, 12])), s.rng.uniform(0.15, 0.3)
    current = s.between(0.2, 0.4) * volts / (2 * s.R)
    if kind == "common base":
        s.npn("a b deg")
        s.add("Rdeg", "deg e", s.R * n * (1 - n) / s.between(3, 4))
        s.divider("b", volts, volts / 3, 3e3)
        s.bypass("b", "0", 3e3, (10, 20))
        s.add("Re", "e 0", (volts / 3 - 0.7) / current)
        s.coil("a", "vcc")
        s.capacitor("Cupper", "a", "e", s.C / (1 - n))
        s.capacitor("Clower", "e", "0", s.C / n)
    elif kind == "common collector":
        _follower(s, volts, 3 * current, 4 * s.R, 1 / 3)
        s.capacitor("Cupper", "b", "e", s.C * 3)
        s.capacitor("Clower", "e", "0", s.C * 3)
        s.add("Cblock", "b a", s.C * 3)
        s.coil("a", "0")
    else:
        _common_emitter(s, volts, current, n / (1 - n))
        s.choke("vcc", "a", 25 * s.L, s.Z)
        s.coil("a", "far")
        s.capacitor("Cfirst", "a", "0", s.C / (1 - n))
        s.capacitor("Csecond", "far", "0", s.C / n)
    s.instruments("a")


def clapp(s):
    s.tank((0.5e6, 10e6), (200, 500), Q2=(8, 16), self_biased=True)
    volts, n = s.supply(s.rng.choice([9, 12])), s.rng.uniform(0.2, 0.3)
    if s.chance(0.5):
        s.add("Josc", "vcc b e", "JSMALL")
        s.add("Rgate", "b 0", 30 * s.R * n)
        s.choke("e", "0", 15 * s.L, s.between(150, 330))
    else:
        _follower(s, volts, s.between(0.6, 1.2) / (s.R * n * n * 2), 4 * s.R, n)
    s.capacitor("Cupper", "b", "e", s.C / n)
    s.capacitor("Clower", "e", "0", s.C / n)
    s.capacitor("Ctune", "b", "a", s.C / (1 - 2 * n))
    s.coil("a", "0")
    s.instruments("b")


def hartley(s):
    if s.chance(0.5):
        s.tank((0.3e6, 7e6), (250, 500), Q2=(6, 14), self_biased=True)
        s.supply(s.rng.choice([9, 12]))
        s.add("Josc", "vcc g tap", "JSMALL")
        s.add("Rgate", "g 0", 30 * s.R)
        s.bypass("a", "g", 30 * s.R, (2, 4))
        if s.chance(0.5):
            s.add("Dgate", "g 0", "DSMALL")
        s.coil("a", "0", tap="tap", ratio=s.between(1.5, 3))
        s.tuning("a", "0")
    else:
        s.tank((0.1e6, 3e6), (80, 200), self_biased=True)
        volts, ratio = s.supply(s.rng.choice([5, 9, 12])), s.between(2, 4)
        _common_emitter(s, volts, s.between(0.3, 0.6) * volts / s.R, 1 / (1 + ratio) * ratio / (1 + ratio))
        s.coil("a", "far", tap="vcc", ratio=ratio)
        s.tuning("a", "far")
    s.instruments("a")


def op_amp(s):
    """A negative resistance across a parallel tank, or in a series loop. The rails or two diodes limit it."""
    series, s.start = s.chance(0.3), s.rng.choice(["kick", "uic"])
    s.tank((20e3, 500e3), (300, 1000) if series else (100, 400))
    volts = s.supply(s.rng.choice([2.5, 5, 12]))
    s.add("Vneg", "0 vee", f"DC {volts:g}")
    amplifier = f"opamp gbw={s.number(s.between(60, 200) / s.period)}"
    s.add("Xamp", "fb a vcc vee out" if series else "a fb vcc vee out", amplifier)
    s.add("Rf", "out fb", 10e3)
    s.add("Rg", "fb 0", 10e3 if series else 4.7e3)
    if series:
        s.reader = "series"
        s.add("Rneg", "out a", s.Z / s.Q * s.between(2, 3))
        s.tuning("a", "m")
        s.coil("m", "0")
    else:
        s.add("Rneg", "out a", s.R * s.between(0.6, 1))
        if s.chance(0.5):
            s.add("Dlimit", "out fb", "DSMALL")
            s.add("Dlimit", "fb out", "DSMALL")
        s.coil("a", "0")
        s.tuning("a", "0")
    s.instruments("a")


def royer(s):
    """A current-fed push-pull pair that switches fully: MOSFETs with steering diodes, or saturating NPNs."""
    s.start = s.rng.choice(["ramp", "uic"])
    mos = s.chance(0.5)
    s.tank((50e3, 250e3), (5, 15) if mos else (30, 80), Q2=(5, 10))
    volts = s.supply(s.rng.choice([9, 12]) if mos else 5, filtered=False)
    if s.chance(0.5):
        s.coil("a", "b", tap="tap")
        s.choke("vcc", "tap", s.L * s.between(3, 8), s.R / 200)
    else:
        s.coil("a", "b")
        L = s.L * s.between(6, 15)
        for side in "ab":
            s.choke("vcc", side, L, s.R / 100)
    s.tuning("a", "b")
    for own, other, mismatch in (("a", "b", 1), ("b", "a", 1.05)):
        if mos:
            s.add("Msw", f"{own} g{own} 0", "MPOWER")
            s.add("Rgate", f"vcc g{own}", 220 * mismatch)
            s.add("Rpull", f"g{own} 0", 10e3)
            s.add("Dsteer", f"g{own} {other}", "DFAST")
        else:
            s.npn(f"{own} g{own} 0")
            s.add("Rbase", f"{other} g{own}", s.R * 8 * mismatch * volts / 5)
    s.instruments("a")


def half_bridge(s):
    """A series tank on a bridge that follows the sign of its current."""
    s.reader, switches = "series", s.chance(0.6)
    s.start = s.rng.choice(["kick", "uic"]) if switches else "uic"
    s.tank((80e3, 400e3), (15, 50), Q2=(3, 8))
    volts = s.supply(s.rng.choice([5, 9, 12]), filtered=False)
    shunt, sense = s.Z / 200, f"v({s.net('shunt')})"
    if s.style in ("odd", "KiCad"):
        sense = f"v({s.nets.setdefault('copy', 'isense')})"  # an expression cannot hold every name
        s.add("Esense", "copy 0 shunt 0", "1")
    if switches:
        s.add("Bcmp", "cmp 0", f"V=tanh(200*{sense}+0.01)")
        s.add("Shigh", "vcc sw ctl 0", "SWITCH")
        s.add("Slow", "sw 0 0 ctl", "SWITCH")
        s.add("Csnub", "sw 0", s.C / 300)
    else:
        # At rest the high side is on, so only the step of switching on starts this one.
        s.add("Bcmp", "cmp 0", f"V={volts:g}*tanh(200*{sense}+1)")
        s.add("Ehigh", "vcc gh ctl 0", "1")
        s.add("Elow", "0 gl ctl 0", "1")
        s.add("Mhigh", "sw gh vcc", "PPOWER")
        s.add("Mlow", "sw gl 0", "MPOWER")
    s.add("Rlag", "cmp ctl", 1e3)
    s.add("Clag", "ctl 0", s.period * s.between(0.004, 0.012) / 1e3)
    s.tuning("sw", "m")
    s.coil("m", "shunt")
    s.add("Rshunt", "shunt 0", shunt)
    s.instruments("m")


FAMILIES = {
    "cross-coupled": cross_coupled,
    "CMOS": cmos,
    "Colpitts": colpitts,
    "Clapp": clapp,
    "Hartley": hartley,
    "op-amp": op_amp,
    "Royer": royer,
    "half bridge": half_bridge,
}


def random_netlist(number, seed=0):
    family = list(FAMILIES)[number % len(FAMILIES)]
    s = Schematic(random.Random(f"{seed}/{number}"))
    FAMILIES[family](s)
    sensor, R2 = s.sensor()
    name, text = f"{seed}-{number:03}-{family.lower().replace(' ', '-')}", s.text(f"{family} reader and its sensor")
    port = tuple(map(s.net, s.port))
    return Netlist(name, family, text, f"{s.reader}-{sensor}", port, tuple(s.windings), tuple(s.C1), R2, 1 / s.period)


# Cycles, and steps in each. The steps differ, because a run that ends in "Timestep too small" seldom does so on others.
RUNS = ((200, 320), (500, 300), (1500, 280))
STEADY_WITHIN, STEPS_AGREE_WITHIN, MOST_STEPS = 2e-4, 5e-4, 3000


def _refined(netlist, cycles, steps):
    """The netlist with a finer analysis, which keeps the second half of the run."""
    step, end = 1 / (steps * netlist.frequency), cycles / netlist.frequency
    analysis = f".options reltol=1e-4\n.tran {step:.4g} {end:.4g} {end / 2:.4g} {step:.4g}"
    return re.sub(r"^\.tran \S+ \S+", analysis, netlist.text, flags=re.MULTILINE)


def _run_ngspice(deck):
    """Every vector by its name, or None if the run fails."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "deck.cir").write_text(deck, encoding="utf-8")
        Path(folder, ".spiceinit").write_text("set num_threads=1\n", encoding="utf-8")
        done = subprocess.run(["ngspice", "-b", "-r", "out.raw", "deck.cir"], cwd=folder, capture_output=True)
        if done.returncode or b"aborted" in done.stderr:
            return None
        header, data = Path(folder, "out.raw").read_bytes().split(b"Binary:\n", 1)
    names = re.findall(r"^\t\d+\t(\S+)", header.decode(), flags=re.MULTILINE)
    return dict(zip(names, np.frombuffer(data).reshape(-1, len(names)).T, strict=True))


def _fundamental(t, x):
    """The amplitude and frequency at the end, and how far the waveform is from steady, as a fraction."""
    even = np.linspace(t[0], t[-1], 4 * (len(t) // 4))
    x = np.interp(even, t, x)
    x, quarter = x - x.mean(), len(even) // 4
    window = np.hanning(quarter) ** 2
    frequency = np.argmax(abs(np.fft.rfft(x * np.hanning(len(x)))[1:])) / (t[-1] - t[0]) + 1 / (t[-1] - t[0])
    for _ in range(2):
        phasors = (x * np.exp(-2j * np.pi * frequency * even)).reshape(4, -1) @ window * 2 / window.sum()
        frequency += np.angle(phasors[3] * phasors[2].conj()) / (2 * np.pi * (even[quarter] - even[0]))
    amplitude = max(abs(phasors[3]), 1e-30)
    beat = np.std(np.interp(even[quarter:] - 1 / frequency, even, x) - x[quarter:]) / amplitude
    return amplitude, frequency, max(np.ptp(abs(phasors)) / amplitude, beat / 50)


def _measured(netlist, cycles, steps):
    """The port's voltage, the coil's current and the frequency, if the second half of the run is steady."""
    vectors = _run_ngspice(_refined(netlist, cycles, steps))
    if vectors is None:
        return {"state": "ngspice fails"}
    a, b = (0 if net in ("0", "GND") else vectors[f"v({net.lower()})"] for net in netlist.port)
    volts, frequency, unsteadiness = _fundamental(vectors["time"], a - b)
    amperes = _fundamental(vectors["time"], vectors[f"i({netlist.L1[0].lower()})"])[0]
    state = "no oscillation" if volts < 1e-3 else "steady" if unsteadiness < STEADY_WITHIN else "never steady"
    return {"state": state, "V": volts, "A": amperes, "frequency": frequency, "cycles": cycles, "steps": steps}


def plain_ngspice(netlist):
    """Lengthen the run until it is steady. Then shorten its steps until steps twice as long give the same answer."""
    for cycles, steps in RUNS:
        fine = _measured(netlist, cycles, steps)
        if fine["state"] == "steady":
            break
    else:
        return fine
    coarse = _measured(netlist, cycles, steps // 2)
    while not _agree(coarse, fine):
        steps *= 2
        if steps > MOST_STEPS:
            return {"state": "depends on the time step"}
        coarse, fine = fine, _measured(netlist, cycles, steps)
    return fine


def _agree(coarse, fine):
    gaps = (abs(coarse.get(key, 0) / fine[key] - 1) for key in ("V", "A", "frequency"))
    return fine["state"] == "steady" and max(gaps) < STEPS_AGREE_WITHIN


def reference(netlist, folder):
    """`plain_ngspice`, kept in the folder by a hash of what it runs and measures."""
    key = repr((_refined(netlist, *RUNS[0]), netlist.port, netlist.L1, RUNS, STEADY_WITHIN, STEPS_AGREE_WITHIN))
    path = folder / "references" / f"{hashlib.sha256(key.encode()).hexdigest()[:16]}.json"
    if not path.exists():
        found = plain_ngspice(netlist)
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(json.dumps(found), encoding="utf-8")
    return json.loads(path.read_bytes())


RIGHT_WITHIN, NEAR_WITHIN = 0.001, 0.003
VERDICTS = ("right", "within 0.3%", "wrong, warned", "wrong, silent", "refused", "not oscillating")


@dataclass(frozen=True)
class Trial:
    netlist: Netlist
    verdict: str
    detail: str = ""
    balance_error: float = math.inf
    wrong_roles: str = ""
    seconds: float = 0.0
    sweep_error: float = math.inf
    """In amplitude."""


def _error(rung, unit, truth):
    """The larger of the errors in amplitude and in frequency."""
    if rung.status != "settled" or rung.amplitude is None:
        return math.inf
    return max(rung.amplitude / truth[unit] - 1, rung.frequency / truth["frequency"] - 1, key=abs)


def _wrong_roles(netlist, result):
    """The roles that ptspice found, where they are not the true ones. A stray beside C1 may count as part of it."""

    def plain(names):
        return {name.lower().replace("gnd", "0") for name in names or ()}

    found = result.to_dict()["roles"] | {"topology": result.design.topology}
    agrees = {
        "topology": found["topology"] == netlist.topology,
        # A series loop has one current, so its shunt may count as the coil's loss.
        "port": plain(found["port"]) == plain(netlist.port) or netlist.topology.startswith("series"),
        "R2": plain([found["R2"]]) == plain([netlist.R2]),
        "C1": plain(found.get("C1")) >= plain(netlist.C1),
    }
    return "; ".join(f"{key} is {found.get(key)}, not {getattr(netlist, key)}" for key in agrees if not agrees[key])


def try_netlist(netlist, folder, references_only=False):
    truth, path = reference(netlist, folder), folder / f"{netlist.name}.cir"
    path.write_text(netlist.text, encoding="utf-8")
    if truth["state"] != "steady":
        return Trial(netlist, "not oscillating", truth["state"])
    if references_only:
        return Trial(netlist, "steady")
    import ptspice

    began = time.perf_counter()
    try:
        result = ptspice.verify(path)
    except Exception as error:  # a bug in one netlist should not end the survey
        return Trial(netlist, "refused", f"{type(error).__name__}: {error}")
    seconds, spice, unit = time.perf_counter() - began, result.results["spice"], result.to_dict()["unit"]
    error, true_unit = _error(spice, unit, truth), "A" if netlist.topology.startswith("series") else "V"
    if unit == true_unit and abs(error) <= NEAR_WITHIN:
        verdict = "right" if abs(error) <= RIGHT_WITHIN else "within 0.3%"
    else:
        # "No oscillation" is an answer, and a wrong one. Any other failure to settle says that there is none.
        warned = result.warnings or spice.status not in ("settled", "no-oscillation")
        verdict = "wrong, warned" if warned else "wrong, silent"
    found = f"{spice.status}: {spice.reason}"
    if math.isfinite(error):
        found = f"{spice.amplitude:.5g} {unit} at {spice.frequency:.6g} Hz ({error:+.2%})"
    detail = f"{found}; ngspice has {truth[true_unit]:.5g} {true_unit} at {truth['frequency']:.6g} Hz"
    balance = _error(result.results["harmonic_balance"], unit, truth)
    (row,) = ptspice.sweep(path, {"k": [result.to_dict()["coupling"]]}, rungs="spice", jobs=1).rows
    swept, detail = (row["spice_amplitude"] or math.inf) / truth[true_unit] - 1, ". ".join([detail, *result.warnings])
    return Trial(netlist, verdict, detail, balance, _wrong_roles(netlist, result), seconds, swept)


def _remarks(trial):
    if trial.verdict not in ("right", "steady"):
        yield f"{trial.verdict}: {trial.detail}"
    elif trial.verdict == "right" and abs(trial.balance_error) > NEAR_WITHIN:
        known = math.isfinite(trial.balance_error)
        yield "harmonic balance " + (f"is {trial.balance_error:+.2%} off" if known else "has no answer")
    if trial.verdict == "right" and abs(trial.sweep_error) > RIGHT_WITHIN:
        yield f"a sweep is {trial.sweep_error:+.2%} off"
    if trial.wrong_roles:
        yield trial.wrong_roles


def print_counts(trials):
    headings = [*VERDICTS, "balance within 0.3%", "roles true"]
    print(f"\n{'':14}" + "  ".join(headings))
    for family in [*FAMILIES, "all"]:
        own = [trial for trial in trials if family in ("all", trial.netlist.family)]
        counts = [sum(trial.verdict == verdict for trial in own) for verdict in VERDICTS]
        counts.append(sum(abs(trial.balance_error) <= NEAR_WITHIN for trial in own))
        counts.append(sum(trial.verdict in VERDICTS[:4] and not trial.wrong_roles for trial in own))
        print(f"{family:14}" + "  ".join(f"{n:{len(heading)}}" for n, heading in zip(counts, headings, strict=True)))
    verdicts = Counter(trial.verdict for trial in trials)
    oscillating, near = len(trials) - verdicts["not oscillating"], verdicts["right"] + verdicts["within 0.3%"]
    print(f"\nOf {oscillating} that oscillate, spice is within 0.1% for {verdicts['right']}, and 0.3% for {near}.")
    answered = [trial for trial in trials if trial.verdict in VERDICTS[:4]]
    if answered:
        errors, seconds = [abs(trial.balance_error) for trial in answered], [trial.seconds for trial in answered]
        print(f"Harmonic balance's median error is {np.median(errors):.3%}.")
        swept = np.abs([trial.sweep_error for trial in answered])
        print(f"A sweep is within 0.1% for {sum(swept <= RIGHT_WITHIN)}. Its worst is {swept.max():.2%}.")
        print(f"verify took {np.median(seconds):.1f} s at the median, and {max(seconds):.1f} s at most.")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--seed", type=int, default=0, help="another seed gives another set of netlists")
    parser.add_argument("--first", type=int, default=0, help="the number of the first netlist")
    parser.add_argument("--count", type=int, default=150)
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--folder", type=Path, default=Path("out/netlists"))
    parser.add_argument("--references-only", action="store_true", help="run plain ngspice, and not ptspice")
    options = parser.parse_args()
    netlists = [random_netlist(number, options.seed) for number in range(options.first, options.first + options.count)]
    attempt, trials = partial(try_netlist, folder=options.folder, references_only=options.references_only), []
    with ProcessPoolExecutor(options.jobs) as pool:
        for trial in pool.map(attempt, netlists):
            trials.append(trial)
            for remark in _remarks(trial):
                print(f"{trial.netlist.name}: {' '.join(remark.split())}", flush=True)
    if options.references_only:
        print(f"{sum(trial.verdict == 'steady' for trial in trials)} of {len(trials)} oscillate steadily.")
    else:
        print_counts(trials)


if __name__ == "__main__":
    main()
