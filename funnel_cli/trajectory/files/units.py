"""Units as headers and `trajectory.units` spell them, and their sizes in SI units and radians."""

import math
import re
import unicodedata
from dataclasses import dataclass

_SIZES: dict[str, dict[str, float]] = {
    "angle": {
        "rad radian radians": 1,
        "deg degs degree degrees ° dps": math.pi / 180,
        "mrad": 1e-3,
        "rev turn turns rps": 2 * math.pi,
        "rpm": math.pi / 30,
    },
    "time": {
        "s sec secs second seconds": 1,
        "ms msec millis millisecond milliseconds": 1e-3,
        "us μs usec micros microsecond microseconds": 1e-6,
        "ns nsec nanos nanosecond nanoseconds": 1e-9,
        "min minute minutes": 60,
        "h hr hour hours": 3600,
        "day days": 86400,
    },
    "length": {
        "m meter meters metre metres": 1,
        "um μm": 1e-6,
        "mm": 1e-3,
        "cm": 1e-2,
        "km": 1e3,
        "in inch": 0.0254,
        "ft feet": 0.3048,
        "kmh kph": 1 / 3.6,
        "mph": 0.44704,
        "kt knot knots": 1852 / 3600,
    },
    "other": {
        "1 - N Nm kg Pa J W V A K Hz mol": 1,
        "mN mNm Nmm mV mA": 1e-3,
        "kN kNm kPa kW kJ": 1e3,
        "bar": 1e5,
        "lbf": 4.4482216152605,
        "% percent": 1e-2,
    },
}
_ATOMS = {
    name: (kind, size)
    for kind, sizes in _SIZES.items()
    for names, size in sizes.items()
    for name in names.split()
}
_FACTOR = re.compile(r"([^\W\d_]+|[°%1-])(?:\^?(-?[1-4]))?")
_BRACKETED = re.compile(r"(.*?)\s*[\[(]\s*(?:in )?(.*?)\s*[\])]")
# The units that may end a name without brackets: x_min and p_in are no minutes and inches.
_ENDING = re.compile(
    r"(.+?)(?:_| in |\s*/\s*|\s+)\(?((?:deg(?:rees?)?|°|m?rad|[mck]?m|ft)"
    r"(?:(?:/|p|_|_per_)?(?:s|sec|h)(?:\^?[23²³])?)?|dps2?|rpm|kph|[muµμn]?s(?:ec)?|[km]?Nm?)\)?",
    re.I,
)


@dataclass(frozen=True)
class Unit:
    text: str
    size: float  # in SI units and radians
    kind: str  # of its first factor: angle, time, length or other


def parse_unit(text: str) -> Unit | None:
    """A product or quotient of known units, such as deg/s^2, kN m or rad s-1."""
    plain = unicodedata.normalize("NFKC", text.replace("º", "°")).replace("−", "-")
    plain = re.sub(r"[\[\](){}$\\]", "", plain).replace("**", "^").replace(" per ", "/")
    size, kinds = 1.0, []
    for place, product in enumerate(plain.split("/")):
        for word in re.split(r"[\s*·⋅.]+", product.strip()):
            factor = _FACTOR.fullmatch(word)
            atom = factor and (_ATOMS.get(factor[1]) or _ATOMS.get(factor[1].lower()))
            if not factor or not atom:
                return None
            size *= atom[1] ** (int(factor[2] or 1) * (-1 if place else 1))
            kinds.append(atom[0])
    return Unit(text, size, kinds[0])


def split_label(label: str) -> tuple[str, str]:
    """The name and the unit of "theta [deg]", "theta/deg" or "theta_deg"; "" if it has none."""
    if len(label) > 200:
        return label, ""
    if ending := _ENDING.fullmatch(label):
        unit = ending[2]
        if parse_unit(unit) is None:  # as in m_s, mps2 and degs2
            unit = re.sub(r"(?:_per_|_|p)?(s|sec|h)(?=\^?[23²³]?$)", r"/\1", unit.lower())
        return ending[1], unit
    bracketed = _BRACKETED.fullmatch(label)
    return (bracketed[1], bracketed[2]) if bracketed else (label, "")
