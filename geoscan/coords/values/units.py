"""Amounts written with a unit, such as "256MB" or "300km"."""

from __future__ import annotations

import math
import numbers
import re

from geoscan.errors import InputError

BYTES = {"": 1, "b": 1} | {
    f"{prefix}{suffix}": base**power
    for power, prefix in enumerate("kmgt", start=1)
    for suffix, base in (("", 1000), ("b", 1000), ("ib", 1024))
}

#: Units that no count has. Times are left out: "days" may well be a count of them.
PHYSICAL = re.compile(
    r"(K|%|°.*|[hkd]?Pa|[kM]?[WJ]|[mck]?m|[mkuµμn]?g|[muµμn]?mol|Sv|DU|dBZ?"
    r"|(?i:kelvin|celsius|fahrenheit|deg(rees?)?_?([CFK]|celsius|fahrenheit|kelvin)?|percent"
    r"|(hecto)?pascals?|(m|milli|d)?bars?|mb|hpa|(milli|centi|kilo)?met(er|re)s?|inch(es)?"
    r"|knots?|gpm|psu|pp[mb]v?))"
    r"(\^?[23])?([ ./*].*)?"
)


def is_physical(units: object) -> bool:
    """Whether a ``units`` attribute is surely that of a measurement, such as "Pa" or "mm/day"."""
    return isinstance(units, str) and PHYSICAL.fullmatch(units.strip()) is not None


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
