"""Units of measure, as CF files write them, and amounts such as "256MB" or "300km"."""

from __future__ import annotations

import functools
import math
import numbers
import re
import sys
import unicodedata
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from geoscan.coords.values.lazy import mapped
from geoscan.errors import InputError

BYTES = {"": 1, "b": 1} | {
    f"{prefix}{suffix}": base**power
    for power, prefix in enumerate("kmgt", start=1)
    for suffix, base in (("", 1000), ("b", 1000), ("ib", 1024))
}

#: Spellings that files use and pint lacks or reads as something else ("mb" is a millibarn).
RESPELLINGS = (
    (r"(?i)^(delta_|Δ)?(°|º|deg(ree)?s?\.?)[ _]*(c|celsius|celcius|centigrade)$|^℃$", "degC"),
    (r"(?i)^(delta_|Δ)?(°|º|deg(ree)?s?\.?)[ _]*(f|fahrenheit)$|^℉$", "degF"),
    (r"(?i)^(°|º|deg(ree)?s?\.?)[ _]*(k|kelvin)$", "K"),
    (r"(?i)^(°|degrees?_?(north|east|true|[net]))$", "degree"),
    (r"^([CF])$", r"deg\1"),
    (r"(?i)^(mb|mbar|hpa)$", "hPa"),
    (r"^(gpm|M|m of water( equivalent)?)$", "m"),
    (r"^K[Mm]$", "km"),
    (r"(?i)^(us[ _]survey[ _]f(oo|ee)t|foot_us|us-ft|ftus)$", "survey_foot"),
    (r"^(\(0 - 1\)|fraction)$", "1"),
    (r"^ppmv?$", "1e-6"),
    (r"^ppbv?$", "1e-9"),
    (r"^pptv?$", "1e-12"),
    (r"(?i)^(yr|years?)$", "tropical_year"),
    (r"(?i)^months?$", "tropical_year/12"),
    (r"^(DU|[Dd]obson)$", "446.2 umol m-2"),
    (r"^nmiles?$", "nautical_mile"),
    # These have two meanings, so they are not read: "a" is a year or an area.
    (r"^([kMmGn]?a|barrels?|bbl|cps|dB|eon|gal|mil|nt|oz|ph|ua)$", ""),
)
#: One factor of a unit: whether it divides; a number, a word or a bracket; and its power.
FACTOR = re.compile(
    r"\s*(?:(/|per\s)|[*·]|[.-](?!\d))?\s*"
    r"(?:((?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)|(%|°?[^\W\d]+|°)|\(([^()]+)\))"
    r"(?:(?:\^|\*\*)?([-+]?\d+))?"
)
#: Measurements that no factor converts.
OTHER_MEASURES = ("psu", "db", "dbz", "dbm")
#: What a count may be given in: plain, as a count of days, or per area, volume or time.
COUNT_UNITS = ("s", "s-1", "m-1", "m-2", "m-3", "m-2 s-1", "m-3 s-1")
#: Words for a count, most of which are units too: the newton, the nanobarn, the parsec, the pint.
COUNT_WORDS = ("", "1", "n", "nb", "pcs", "pts", "cases", "particles", "pixels", "points")


class _Unit(NamedTuple):
    """A value times ``factor``, plus ``shift``, is in SI units of pint's ``dimensions``."""

    factor: float
    dimensions: Any
    shift: float = 0.0


@functools.cache
def _registry() -> Any:
    if sys.modules.get("pint", True) is None:  # hidden by the command, to start sooner
        del sys.modules["pint"]
    import pint

    return pint.UnitRegistry()


def _named(word: str) -> _Unit | None:
    """Look one word up. Pint would also read constants, and "cats" as the plural of c + at."""
    registry = _registry()
    for spelling in (word, word.lower()) if len(word) > 3 else (word,):
        for prefix, name, _ in registry.parse_unit_name(spelling):
            plural = spelling.endswith("s") and name != "second"
            if "constant" in name or (prefix and plural and not spelling.startswith(prefix)):
                continue
            zero, one, far = (
                registry.Quantity(x, prefix + name).to_base_units() for x in (0, 1, 2**8)
            )
            factor = (far.m - zero.m) / 2**8
            if math.isclose(factor, one.m - zero.m, rel_tol=1e-6):  # not a logarithmic scale
                return _Unit(float(factor), one.dimensionality, float(zero.m))
    return None


@functools.cache
def _unit(text: str) -> _Unit | None:
    """Read a product in the notation of UDUNITS, such as "kg m-2 s-1"; None if it is not one."""
    text = text.strip()
    for pattern, spelling in RESPELLINGS:
        text = re.sub(pattern, spelling, text)
    text = unicodedata.normalize("NFKC", text).replace("\N{MINUS SIGN}", "-")
    if not text or FACTOR.sub("", text):
        return None
    factor = 1.0
    dimensions = none = _registry().dimensionless.dimensionality
    try:
        for divides, number, word, bracket, power in FACTOR.findall(text):
            if word == text:
                return _named(word)
            part = _Unit(float(number), none) if number else _unit(word or bracket)
            if part is None:
                return None
            exponent = int(power or 1) * (-1 if divides else 1)
            factor *= part.factor**exponent
            dimensions *= part.dimensions**exponent
    except (ArithmeticError, TypeError):  # a vast power, or a prefix on a scale with an offset
        return None
    # A scale keeps its zero in "0.1 degC", and has none in "degC/day".
    shift = part.shift if part and exponent == 1 and dimensions == part.dimensions else 0.0
    return _Unit(factor, dimensions, shift) if 0 < factor < math.inf else None


def linear_map(units: str, to: str) -> tuple[float, float] | None:
    """Return the factor and the shift that take values to other units; None if none do."""
    if units.strip() == to.strip():
        return 1.0, 0.0
    own, wanted = _unit(units), _unit(to)
    if own is None or wanted is None or own.dimensions != wanted.dimensions:
        return (1.0, 0.0) if units.strip().lower() == to.strip().lower() else None
    return own.factor / wanted.factor, (own.shift - wanted.shift) / wanted.factor


def same_units(one: str, other: str) -> bool:
    """Whether two texts spell one unit, as "K" and "kelvin" do."""
    found = linear_map(one, other)
    return found is not None and math.isclose(found[0], 1) and abs(found[1]) < 1e-9


def units_attr(variable: xr.Variable | xr.DataArray) -> str:
    """Return the ``units`` attribute as text; empty if there is none."""
    return str(variable.attrs.get("units", "")).strip()


def km_per_unit(units: str) -> float | None:
    """Return the size of a unit of length in km; None for any other text."""
    if units in ("m", "km"):
        return 1e-3 if units == "m" else 1.0
    found = linear_map(units, "km") if units and not units.startswith("deg") else None
    return found[0] if found else None


def is_physical(units: object) -> bool:
    """Whether a ``units`` attribute is surely that of a measurement, such as "Pa" or "mm/day"."""
    if not isinstance(units, str) or units.strip().lower() in COUNT_WORDS:
        return False
    if units.strip().lower() in OTHER_MEASURES:
        return True
    if _unit(units) is not None and not any(linear_map(units, each) for each in COUNT_UNITS):
        pure = linear_map(units, "1")
        if pure is None or pure[0] < 1:
            return True
    # A ratio of like things ("kg kg-1"), or a unit with a remark ("mm of rain").
    first = re.split(r"[ ./*]", units.strip())[0]
    return first != units.strip() and is_physical(first)


def converted(
    variable: xr.Variable, units: str, what: str, *, difference: bool = False
) -> xr.Variable:
    """Return a variable in other units, without loading it.

    A ``difference``, such as a standard deviation, takes the factor and not the shift.
    """
    own = units_attr(variable)
    if (found := linear_map(own, units)) is None:
        raise InputError(
            f"{what} is in units of {own!r}, which cannot be converted to {units!r}. Convert it, "
            "or if the two are the same, give both the same 'units' attribute."
        )
    factor, shift = found[0], 0.0 if difference else found[1]
    result = mapped(variable, functools.partial(_rescaled, factor, shift), np.float64)
    result.attrs, result.encoding = variable.attrs | {"units": units}, dict(variable.encoding)
    return result


def _rescaled(factor: float, shift: float, values: NDArray[Any]) -> NDArray[np.float64]:
    return values.astype(np.float64) * factor + shift


def without_pint(variable: xr.Variable) -> xr.Variable:
    """Move the units that pint holds in a variable's values to its attributes."""
    held: Any = variable._data
    if not type(held).__module__.startswith("pint") or not hasattr(held, "magnitude"):
        return variable
    symbols = re.sub(r"\ba\b", "yr", format(held.units, "~C"))  # in a CF file, "a" is an area
    attrs = variable.attrs | {"units": symbols or "1"}
    return xr.Variable(variable.dims, held.magnitude, attrs, variable.encoding)


def split_quantity(text: str) -> tuple[float, str] | None:
    """Return the number and the unit, or None if the text is not of that form."""
    match = re.fullmatch(r"\s*((?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*([^\d\s.]*)\s*", text)
    if match is None or not math.isfinite(float(match[1])):
        return None
    return float(match[1]), match[2]


def as_bytes(memory: object) -> int | None:
    """Read the ``memory`` option."""
    if memory is None:
        return None
    amount = 0.0
    if isinstance(memory, str) and (parts := split_quantity(memory)):
        amount = parts[0] * BYTES.get(parts[1].lower(), 0)
    elif isinstance(memory, numbers.Real) and not isinstance(memory, bool):
        amount = float(memory)
    if not 1 <= amount < math.inf:
        raise InputError(f"memory={memory!r} must be a number of bytes, or a size such as '256MB'.")
    return int(amount)
