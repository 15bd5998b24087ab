"""A CF grid mapping as a pyproj CRS.

pyproj takes a parameter that is absent or goes by its other name for zero, and so puts the grid
elsewhere without a word. Here each is found under any of its names, or the mapping is refused.
"""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from geoscan.coords.ordering import signed_degrees
from geoscan.coords.values.markers import numbers_in
from geoscan.errors import InputError

if TYPE_CHECKING:
    import pyproj

LATITUDE = "latitude_of_projection_origin"
LONGITUDE = "longitude_of_projection_origin"
PARALLEL = "standard_parallel"
SCALE = "scale_factor_at_projection_origin"
HEIGHT = "perspective_point_height"
AZIMUTH = "azimuth_of_central_line"
SYNONYMS = (
    (LONGITUDE, "longitude_of_central_meridian", "straight_vertical_longitude_from_pole"),
    (SCALE, "scale_factor_at_central_meridian"),
)
#: The parameters without which each mapping of CF's Appendix F places nothing.
NEEDED = {
    "albers_conical_equal_area": (PARALLEL, LONGITUDE, LATITUDE),
    "azimuthal_equidistant": (LONGITUDE, LATITUDE),
    "geostationary": (LONGITUDE, HEIGHT),
    "lambert_azimuthal_equal_area": (LONGITUDE, LATITUDE),
    "lambert_conformal_conic": (PARALLEL, LONGITUDE, LATITUDE),
    "lambert_cylindrical_equal_area": (LONGITUDE,),
    "latitude_longitude": (),
    "mercator": (LONGITUDE,),
    "oblique_mercator": (AZIMUTH, LONGITUDE, LATITUDE),
    "orthographic": (LONGITUDE, LATITUDE),
    "polar_stereographic": (LONGITUDE, LATITUDE),
    "rotated_latitude_longitude": ("grid_north_pole_latitude", "grid_north_pole_longitude"),
    "sinusoidal": (),
    "stereographic": (LONGITUDE, LATITUDE),
    "transverse_mercator": (LONGITUDE,),
    "vertical_perspective": (LONGITUDE, LATITUDE, HEIGHT),
}
WKT_ATTRS = ("crs_wkt", "spatial_ref", "esri_pe_string")
CODE_ATTRS = (
    "epsg_code",
    "epsg",
    "proj4",
    "proj4_params",
    "proj4text",
    "proj4string",
    "proj4_string",
    "crs",
    "pyproj_srs",
)
DATUM_NAMES = ("horizontal_datum_name", "geographic_crs_name")
AXES = ("earth_radius", "semi_major_axis", "semi_minor_axis")


def is_mapping(attrs: Mapping[Any, Any]) -> bool:
    """Whether attributes describe a coordinate reference system."""
    return any(str(key).lower() in ("grid_mapping_name", *WKT_ATTRS, *CODE_ATTRS) for key in attrs)


def find_mapping(
    variable: xr.Variable, coords: Mapping[str, xr.Variable], about: Collection[str | None]
) -> tuple[str, Mapping[Any, Any]] | None:
    """Return the name and the attributes of the mapping of some of a variable's coordinates."""
    held = {name: v.attrs for name, v in coords.items() if v.size == 1 and is_mapping(v.attrs)}
    text = str(variable.attrs.get("grid_mapping") or variable.encoding.get("grid_mapping") or "")
    if ties := re.findall(r"([^\s:]+)\s*:((?:\s*[^\s:]+(?![^\s:]|\s*:))*)", text):
        tied = [name for name, listed in ties if set(listed.split()) & set(about)]
        return next(((name, held[name]) for name in tied if name in held), None)
    if text.strip() in held:
        return text.strip(), held[text.strip()]
    if len({repr(attrs) for attrs in held.values()}) > 1:
        raise InputError(
            f"Several coordinates could be the grid mapping: {', '.join(map(repr, held))}. Name "
            "the right one in the variable's 'grid_mapping' attribute."
        )
    own = [("crs", variable.attrs)] if is_mapping(variable.attrs) else []
    return next(iter([*held.items(), *own]), None)


def is_plain_degrees(attrs: Mapping[Any, Any]) -> bool:
    """Whether a mapping's y and x are latitude and longitude. Tells without pyproj."""
    text = {str(key).lower(): str(value).strip().lower() for key, value in attrs.items()}
    wkt = next((text[key] for key in WKT_ATTRS if text.get(key)), None)
    if wkt is not None:
        geographic = re.match(r"(boundcrs\[\s*sourcecrs\[\s*)?geogcr?s", wkt)
        return bool(geographic) and not is_rotated(attrs) and not is_in_grads(attrs)
    if "grid_mapping_name" in text:
        return text["grid_mapping_name"] == "latitude_longitude"
    return any(text.get(key, "").endswith("epsg:4326") for key in CODE_ATTRS)


def has_own_meridian(attrs: Mapping[Any, Any]) -> bool:
    """Whether a mapping counts longitudes from elsewhere than Greenwich."""
    return bool(numbers_in(attrs.get("longitude_of_prime_meridian", 0)).any())


def is_in_grads(attrs: Mapping[Any, Any]) -> bool:
    """Whether a mapping is geographic and its right angle is 100, as in old French maps."""
    texts = (str(attrs.get(key, "")).lower() for key in WKT_ATTRS)
    return any(text.startswith("geogc") and '"grad"' in text for text in texts)


def is_rotated(attrs: Mapping[Any, Any]) -> bool:
    """Whether a mapping is that of a rotated pole, in any of its forms."""
    text = " ".join(map(str, attrs.values())).lower()
    return any(word in text for word in ("rotated_latitude_longitude", "ob_tran", "pole rotation"))


def is_plain_wgs84(attrs: Mapping[Any, Any]) -> bool:
    """Whether a mapping of latitude and longitude names WGS 84 or no datum at all."""
    if has_own_meridian(attrs) or numbers_in(attrs.get("towgs84", 0)).any():
        return False
    names = [
        str(attrs[key]) for key in (*WKT_ATTRS, *DATUM_NAMES, "prime_meridian_name") if key in attrs
    ]
    usual = r'(?i)(geogc\w+\[")?(wgs[ _]?(19)?84|world geodetic system 1984|greenwich)'
    return all(re.match(usual, name) for name in names)


def crs_of(attrs: Mapping[Any, Any], metres: tuple[float, float] = (1, 1)) -> pyproj.CRS:
    """Read a mapping, or raise ValueError. ``metres`` are in a unit of y and in one of x."""
    import pyproj

    given = {str(key).lower(): _plain(value) for key, value in attrs.items()}
    kind = str(given.get("grid_mapping_name", "")).lower()
    wkt, code = (
        next((given[k] for k in keys if given.get(k)), None) for keys in (WKT_ATTRS, CODE_ATTRS)
    )
    try:
        if wkt is not None:
            crs = pyproj.CRS(wkt)
            _require_agreement(crs, kind, given)
            return crs
        try:
            return _from_parameters(kind, given, metres)
        except ValueError:
            if code is None:
                raise
        if isinstance(code, float):
            return pyproj.CRS(int(code))
        return pyproj.CRS(str(code).removeprefix("+init="))
    except KeyError as error:
        raise ValueError(f"it lacks {error.args[0]}") from error
    except (pyproj.exceptions.ProjError, TypeError, AttributeError, OverflowError) as error:
        raise ValueError(f"PROJ cannot read it: {str(error)[:200]}") from error


def _plain(value: object) -> Any:
    """Return an attribute as a float, a list of floats or text."""
    numbers = numbers_in(value)
    if not numbers.size:
        return value.decode(errors="replace") if isinstance(value, bytes) else str(value).strip()
    floats = [float(str(number)) for number in numbers]  # 0.9996 in single precision stays so
    return floats[0] if len(floats) == 1 else floats


def _require_agreement(crs: pyproj.CRS, kind: str, given: dict[str, Any]) -> None:
    """Refuse a mapping whose text and whose parameters put the grid in different places."""
    conversion = crs.coordinate_operation if crs.is_projected and not crs.is_bound else None
    if conversion is None or kind not in NEEDED or kind == "oblique_mercator":
        return
    angles = [p.value for p in conversion.params if p.unit_name == "degree"]
    for key in given.keys() & {*SYNONYMS[0], PARALLEL}:
        for value in numbers_in(given[key]):
            apart = np.abs(signed_degrees(np.array(angles) - value))
            if angles and value % 90 and apart.min() > 0.01:
                raise ValueError(f"its {key} is {value:g}, and its WKT text says otherwise")


def _from_parameters(kind: str, given: dict[str, Any], metres: tuple[float, float]) -> pyproj.CRS:
    import pyproj
    from pyproj.crs.coordinate_operation import ToWGS84Transformation

    if kind not in NEEDED:
        raise ValueError(f"grid_mapping_name={kind!r} is not one that is known")
    cf = given | {"grid_mapping_name": kind}
    for key in (*WKT_ATTRS, "geopotential_datum_name"):
        cf.pop(key, None)
    for names in SYNONYMS:
        if held := [given[name] for name in names if name in given]:
            cf = dict.fromkeys(names, held[0]) | cf
    _complete(kind, cf)
    for key in NEEDED[kind]:
        if not numbers_in(cf.get(key, ())).size:
            raise ValueError(f"it lacks {key}")
    for key, factor in zip(("false_northing", "false_easting"), metres, strict=True):
        cf[key] = float(cf.get(key, 0)) * factor  # CF gives these in the units of y and x
    _settle_figure(cf)
    shift = numbers_in(cf.pop("towgs84", ())).tolist()
    crs = pyproj.CRS.from_cf(cf)
    if any(shift) or not _has_figure(crs, cf):  # PROJ takes the nearest name that it knows
        crs = pyproj.CRS.from_cf({k: v for k, v in cf.items() if k not in DATUM_NAMES})
    if kind == "oblique_mercator":
        crs = _turned(crs, cf)
    if not any(shift):
        return crs
    base = crs.source_crs or crs
    return pyproj.crs.BoundCRS(crs, "WGS 84", ToWGS84Transformation(base, *shift))


def _complete(kind: str, cf: dict[str, Any]) -> None:
    """Spell out what CF leaves implied, or pyproj would pass over."""
    parallels = numbers_in(cf.get(PARALLEL, ())).tolist()
    if "conic" in kind and len(parallels) == 1:
        cf[PARALLEL] = parallels * 2
        if kind == "lambert_conformal_conic":
            cf.setdefault(LATITUDE, parallels[0])
    if kind == "lambert_conformal_conic" and cf.get(SCALE, 1) != 1:
        raise ValueError("CF gives a Lambert conformal mapping no scale factor; it needs crs_wkt")
    if kind == "polar_stereographic":
        if parallels:
            pole = cf[LATITUDE] if cf.get(LATITUDE) in (90, -90) else parallels[0]
            cf[LATITUDE] = np.copysign(90, pole)
            cf[PARALLEL] = float(np.copysign(parallels[0], pole))
        elif cf.get(LATITUDE, 90) not in (90, -90):
            raise ValueError(f"its {LATITUDE} is not a pole")
    if kind in ("mercator", "lambert_cylindrical_equal_area") and any(parallels):
        cf[PARALLEL] = parallels[0]
        cf.pop(SCALE, None)
    if kind == "stereographic" and parallels and cf.get(LATITUDE) in (90, -90):
        cf["grid_mapping_name"] = "polar_stereographic"
        _complete("polar_stereographic", cf)


def _settle_figure(cf: dict[str, Any]) -> None:
    """Make the Earth's figure one that pyproj reads, which otherwise falls back on WGS 84."""
    for key in cf.keys() & AXES:
        cf[key] = float(cf[key]) * (1000 if 6000 < float(cf[key]) < 7000 else 1)  # NCEP gives km
    radius = cf.pop("earth_radius", None)
    if radius is not None and "semi_major_axis" not in cf:
        cf["semi_major_axis"] = radius
    if "prime_meridian_name" not in cf and cf.keys() & {*AXES, "reference_ellipsoid_name"}:
        cf.setdefault("longitude_of_prime_meridian", 0.0)  # spares PROJ a slow search by name
    if "semi_major_axis" not in cf:
        return
    if not cf.get("inverse_flattening"):
        cf.pop("inverse_flattening", None)
        cf.setdefault("semi_minor_axis", cf["semi_major_axis"])
    else:
        cf.pop("semi_minor_axis", None)


def _has_figure(crs: pyproj.CRS, cf: dict[str, Any]) -> bool:
    """Whether a CRS has the radius and the prime meridian that the parameters give."""
    if crs.ellipsoid is None or crs.prime_meridian is None:
        return False
    radius, meridian = crs.ellipsoid.semi_major_metre, crs.prime_meridian
    degrees = np.degrees(meridian.longitude * float(meridian.unit_conversion_factor))
    return bool(
        abs(cf.get("semi_major_axis", radius) - radius) < 1
        and abs(cf.get("longitude_of_prime_meridian", degrees) - degrees) < 1e-4
    )


def _turned(crs: pyproj.CRS, cf: dict[str, Any]) -> pyproj.CRS:
    """Turn the axes of an oblique Mercator, on which CF is silent and libraries differ."""
    if cf[AZIMUTH] and "rectified_grid_angle" not in cf:
        raise ValueError("it lacks rectified_grid_angle or crs_wkt to say how its axes are turned")
    described = crs.to_json_dict()
    for parameter in described["conversion"]["parameters"]:
        if "Rectified" in parameter["name"]:
            parameter["value"] = cf.get("rectified_grid_angle", 0.0)
    return crs.from_json_dict(described)
