"""What a variable's attributes and encoding say of how it is stored and of its missing values."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from geoscan.errors import InputError

#: The relative rounding of single precision.
SINGLE = float(np.finfo(np.float32).eps)
#: Unpacked values lie this near a whole step; a tenth of other values do so by chance.
ON_STEP = 0.05
PACKING = ("_FillValue", "missing_value", "scale_factor", "add_offset", "_Unsigned")
VALIDITY = ("valid_range", "valid_min", "valid_max")
#: Attributes that hold missing values, in lower case and without underscores or spaces.
FILL_NAMES = (
    "fillvalue",
    "missingvalue",
    "missingvalues",
    "fmissingvalue",
    "codemissingvalue",
    "nodata",
    "nodatavals",
    "nodatavalue",
)


def is_fill_name(key: object) -> bool:
    """Whether an attribute of this name holds missing values."""
    return str(key).lower().replace("_", "").replace(" ", "") in FILL_NAMES


def numbers_in(value: object) -> NDArray[Any]:
    """Read an attribute as numbers, be they written as text or not; empty if it holds none."""
    try:
        values = np.ravel(np.asarray(value))
    except ValueError:  # a ragged list
        return np.empty(0)
    if values.dtype.kind in "iuf":
        return values
    text = " ".join(
        each.decode("latin-1") if isinstance(each, bytes) else str(each) for each in values
    )
    words = [word.rstrip("fFsSbBL") for word in text.replace(",", " ").split()]
    for kind in (np.int64, np.float64):
        try:
            return np.array(words, dtype=kind)
        except (ValueError, OverflowError):
            continue
    return np.empty(0)


@dataclass(frozen=True)
class Storage:
    """How a variable was stored: ``value = stored * scale + offset``.

    ``kind`` is the type that the stored bits are meant as, and None if it is no longer known.
    """

    kind: np.dtype[Any] | None
    scale: float
    offset: float
    #: Whether the packing is in the attributes, as it is until something unpacks the values.
    undecoded: bool
    #: Whether the values are still those of a type of the other signedness.
    misread: bool
    #: Whether unpacking is done in single precision.
    single: bool

    @classmethod
    def of(cls, variable: xr.Variable, what: str) -> Storage:
        """Read the storage of a variable."""
        attrs, encoding = variable.attrs, variable.encoding
        declared = encoding | attrs
        packing = {}
        for key in declared.keys() & {"scale_factor", "add_offset"}:
            packing[key] = found = numbers_in(declared[key])
            if np.unique(found).size != 1 or not np.isfinite(found[0]):
                raise _unreadable(what, key, declared[key], "one number")
        scale = float(packing.get("scale_factor", [1])[0])
        if scale == 0:
            raise _unreadable(what, "scale_factor", 0, "a factor")
        own = variable.dtype if variable.dtype.kind in "iu" else None
        kind = stored = np.dtype(encoding["dtype"]) if "dtype" in encoding else own
        misread = False
        if stored is not None and stored.kind in "iu":
            kind = np.dtype(f"{'u' if _is_unsigned(declared, stored) else 'i'}{stored.itemsize}")
            converted = encoding.get("_Unsigned") in ("true", "false")
            misread = kind.kind != stored.kind and not converted
        small = stored is not None and stored.itemsize <= (4 if stored.kind == "f" else 2)
        return cls(
            kind,
            scale,
            float(packing.get("add_offset", [0])[0]),
            any(key in attrs for key in packing),
            misread,
            small and bool(packing) and all(v.dtype == np.float32 for v in packing.values()),
        )

    @property
    def packed(self) -> bool:
        """Whether stored values differ from what they stand for."""
        return (self.scale, self.offset) != (1, 0)

    @property
    def whole(self) -> bool:
        """Whether the stored values are integers."""
        return self.kind is not None and self.kind.kind in "iu"

    def unpack(self, stored: Any) -> Any:
        """Return what stored values stand for."""
        return stored * self.scale + self.offset

    def could_hold(self, values: NDArray[Any]) -> bool:
        """Whether most of these values lie on the steps of the packing.

        Files joined by xarray keep the first one's packing and valid range, but each had its own.
        """
        if not (self.packed and self.whole):
            return True
        values = values[np.isfinite(values)].astype(np.float64)
        steps = (values - self.offset) / self.scale
        slack = ON_STEP + 2 * SINGLE * (np.abs(values) + abs(self.offset)) / abs(self.scale)
        return bool(2 * (np.abs(steps - steps.round()) <= slack).sum() >= len(steps))

    def as_stored(self, numbers: NDArray[Any]) -> NDArray[np.float64]:
        """Read markers as the stored type does: -1 among unsigned bytes is 255, and back."""
        values = numbers.astype(np.float64)
        if self.kind is None or not self.whole:
            return values
        least, count = np.iinfo(self.kind).min, 2.0 ** (8 * self.kind.itemsize)
        same_bits = (values >= -count / 2) & (values < count) & (values == np.floor(values))
        beyond = (values < least) | (values >= least + count)
        return np.where(same_bits & beyond, values - np.sign(values) * count, values)

    def valid_range(self, attrs: Mapping[Any, Any], what: str) -> tuple[float, float]:
        """Return the declared limits, in unpacked values and widened by their rounding.

        CF gives them in the packed type, but some archives give floats for packed integers, and
        mean the unpacked values.
        """
        limits = [-np.inf, np.inf]
        for end, given in _limits(attrs, what).items():
            side, value = (-1, 1)[end], float(given)
            if self.whole and given.dtype.kind == "f":
                limits[end] = value + side * (abs(self.scale) / 2 if self.packed else 0)
                continue
            if self.kind is not None and self.kind.kind == "u" and end and value < 0:
                value = float(self.as_stored(np.array([value]))[0])
            slack = 0.5 if self.whole else abs(value) * SINGLE
            limits[end if self.scale > 0 else 1 - end] = self.unpack(value + side * slack)
        if limits[0] > limits[1]:
            raise InputError(
                f"{what} declares valid values from {limits[0]:g} to {limits[1]:g}, which leaves "
                "none. Correct or remove its valid range."
            )
        return limits[0], limits[1]


def _is_unsigned(declared: Mapping[Any, Any], stored: np.dtype[Any]) -> bool:
    """Classic files lack unsigned types, and say so by ``_Unsigned`` or by the valid range."""
    said = str(declared.get("_Unsigned", "")).strip().lower()
    if said in ("true", "false"):
        return said == "true"
    if stored.kind == "u":
        return True
    limits = _limits(declared, "The variable")
    low, high = limits.get(0, np.int8(0)), limits.get(1)
    if high is None or low < 0 or stored.itemsize > 4:
        return False
    if high.dtype.kind == "f" and declared.keys() & {"scale_factor", "add_offset"}:
        return False
    most = np.iinfo(stored).max
    return bool(most < float(high) <= 2 * most + 1 or (0 in limits and high < 0))


def _limits(attrs: Mapping[Any, Any], what: str) -> dict[int, Any]:
    """Return the lower (0) and upper (1) valid limit, where given, in their own types."""
    limits: dict[int, Any] = {}
    for key, ends in (("valid_min", [0]), ("valid_max", [1]), ("valid_range", [0, 1])):
        if key in attrs:
            values = numbers_in(attrs[key])
            if len(values) != len(ends):
                raise _unreadable(what, key, attrs[key], "limits")
            limits |= {e: v for e, v in zip(ends, values, strict=True) if np.isfinite(v)}
    return limits


def _unreadable(what: str, key: str, value: object, meant: str) -> InputError:
    return InputError(
        f"{what} has {key}={value!r}, which cannot be read as {meant}. "
        "Correct or remove that attribute."
    )


def split_flags(attrs: Mapping[Any, Any]) -> tuple[NDArray[Any], NDArray[Any]]:
    """Split ``flag_values`` into the classes that a variable consists of, and codes among data.

    Classes count up from 0 or 1, as in "no_fire fire". Any other flag, such as 254 for land,
    stands in place of a value.
    """
    flags = np.unique(numbers_in(() if "flag_masks" in attrs else attrs.get("flag_values", ())))
    first = 0 if 0 in flags else 1
    counted = np.sort(flags[flags >= first])
    classes = counted[counted == first + np.arange(len(counted))]
    if len(classes) < 2:
        classes = classes[:0]
    return classes, np.setdiff1d(flags, classes)
