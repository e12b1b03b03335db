"""Values as engineers type them (220p, 2u3, 4.7 kΩ, 2%) and as they like to read them."""

import math
import numbers
import re
import unicodedata
from decimal import Decimal

from ptspice.errors import InputError

RATIO = ""
"""The unit of a plain number, which may also be written as a percentage."""

_UNITS = {
    "H": ("inductance", ("h", "henry", "henries")),
    "F": ("capacitance", ("f", "farad", "farads")),
    "Ω": ("resistance", ("ω", "ohm", "ohms", "r")),
    "A": ("current", ("a", "amp", "amps", "ampere", "amperes")),
    "V": ("voltage", ("v", "volt", "volts")),
    "W": ("power", ("w", "watt", "watts")),
    "s": ("time", ("s", "sec", "second", "seconds")),
    "Hz": ("frequency", ("hz", "hertz")),
    "m": ("length", ("m", "metre", "metres", "meter", "meters")),
    "°C": ("temperature in °C", ("°c", "oc", "c", "degc")),
    "K": ("temperature in kelvin", ("k", "kelvin")),
    RATIO: ("plain number", ("%",)),
}
_EXPONENTS = {"": 0, "f": -15, "p": -12, "n": -9, "u": -6, "μ": -6, "m": -3, "k": 3, "meg": 6, "mega": 6, "g": 9}
_PREFIXES = {-15: "f", -12: "p", -9: "n", -6: "µ", -3: "m", 0: "", 3: "k", 6: "M", 9: "G"}

_NUMBER = re.compile(r"([+-]?(?:\d+[.,]?\d*|[.,]\d+)(?:e[+-]?\d{1,3})?)\s*(\D*)", re.I | re.A)
_INFIX = re.compile(r"([+-]?\d+)(meg|[pnuμmkgrvΩ])(\d+)\s*(\D*)", re.I | re.A)
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")


def parse_quantity(value: object, unit: str) -> float:
    """Read a number or a typed value in the SI base `unit`, or raise InputError."""
    if isinstance(value, str):
        number = _parse_text(value, unit)
    elif isinstance(value, numbers.Real) and not isinstance(value, bool):
        number = float(Decimal(value)) if isinstance(value, int) else float(value)
    else:
        raise InputError(f"{value!r} is not a number. {_how_to_write(unit)}")
    if not math.isfinite(number):
        raise InputError(f"{number} is not a finite number. {_how_to_write(unit)}")
    return number


def format_quantity(value: float, unit: str, digits: int = 4) -> str:
    """Write `value` with an SI prefix, in a form that `parse_quantity` reads back."""
    if unit in (RATIO, "°C", "K") or value == 0 or not math.isfinite(value):
        return f"{value:.{digits}g} {unit}".rstrip()
    mantissa, exponent = engineering(value, digits)
    return f"{mantissa} {_PREFIXES[exponent]}{unit}"


def engineering(value: float, digits: int) -> tuple[str, int]:
    """Split a non-zero `value` into its digits and a power of ten that has an SI prefix."""
    rounded = Decimal(f"{value:.{digits - 1}e}")
    exponent = min(max(3 * (rounded.adjusted() // 3), -15), 9)
    return f"{rounded.scaleb(-exponent).normalize():f}", exponent


def _parse_text(typed: str, unit: str) -> float:
    # NFKC folds the two micro signs, the two ohm signs and the no-break spaces.
    text = unicodedata.normalize("NFKC", typed).replace("−", "-").strip()
    if match := _INFIX.fullmatch(text):
        digits, suffix = f"{match[1]}.{match[3]}", match[2] + match[4]
    elif match := _NUMBER.fullmatch(text):
        digits, suffix = match[1], match[2]
    else:
        raise InputError(f"{typed!r} is not a number. {_how_to_write(unit)}")
    if _THOUSANDS.fullmatch(digits):
        raise InputError(
            f"{typed!r} is ambiguous: the comma may mark thousands or decimals. "
            f"Write {digits.replace(',', '')}{suffix} or {digits.replace(',', '.')}{suffix}."
        )
    exponent = _suffix_exponent(typed, digits, "".join(suffix.split()), unit)
    return float(Decimal(digits.replace(",", ".")).scaleb(exponent))


def _suffix_exponent(typed: str, digits: str, suffix: str, unit: str) -> int:
    if unit == RATIO and suffix.lower() in ("%", "ppm"):
        return -2 if suffix == "%" else -6
    if unit == "m" and suffix.lower() in ("cm", "mm"):
        return -2 if suffix.lower() == "cm" else -3
    prefix = _prefix_before(suffix, unit)
    if unit == "F" and suffix == "f":
        raise InputError(f"{typed!r} is ambiguous: f is femto to SPICE. Write {digits}fF or {digits}F.")
    if prefix == "M" and unit in ("Ω", "Hz"):
        return 6
    if prefix == "m" and unit == "Hz" and suffix != "mHz":
        raise InputError(f"{typed!r} is ambiguous. Write {digits}MHz or {digits}mHz.")
    if "M" in (prefix, suffix):
        raise InputError(
            f"{typed!r} is ambiguous: M is milli to SPICE and mega to everyone else. "
            f"Write {digits}meg{' or ' + digits + 'MΩ' if unit == 'Ω' else ''} for mega, or {digits}m for milli."
        )
    if prefix is not None:
        return _EXPONENTS[prefix.lower()]
    # 300K is not 300,000 °C, and 5F is no femto-anything.
    if suffix.lower() in _EXPONENTS and suffix != "F" and not (suffix and unit == "°C"):
        return _EXPONENTS[suffix.lower()]
    if unit == "°C" and suffix.lower() in ("f", "°f"):
        raise InputError(f"{typed!r} is in Fahrenheit. {_how_to_write(unit)}")
    for other, (kind, _) in _UNITS.items():
        if _prefix_before(suffix, other) is not None:
            raise InputError(f"{typed!r} has a unit of {kind}, not of {_UNITS[unit][0]}. {_how_to_write(unit)}")
    raise InputError(f"{typed!r} has the unknown unit {suffix!r}. {_how_to_write(unit)}")


def _prefix_before(suffix: str, unit: str) -> str | None:
    """Return the SI prefix, perhaps empty, if `suffix` is one followed by a spelling of `unit`."""
    for spelling in _UNITS[unit][1]:
        prefix = suffix[: -len(spelling)]
        if suffix[-len(spelling) :].lower() == spelling and prefix.lower() in _EXPONENTS:
            return prefix
    return None


def _how_to_write(unit: str) -> str:
    examples = {
        RATIO: "0.02 or 2%",
        "H": "2.3uH or 2u3",
        "F": "220pF or 220p",
        "Ω": "511, 4k7 or 4.7kΩ",
        "m": "12mm or 1.2cm",
        "°C": "25 or 25°C",
        "Hz": "6.78MHz or 100k",
        "K": "3380 or 3380K",
    }
    return f"Write it like {examples.get(unit, f'1.5{unit} or 10m{unit}')}."
