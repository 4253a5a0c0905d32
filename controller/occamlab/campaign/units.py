"""Conversion between units of concentration."""

import re
from functools import cache
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pint

_PREFIXES = {"f": "femto", "p": "pico", "n": "nano", "u": "micro", "m": "milli", "": ""}
_AMOUNTS = {"g": "gram", "mol": "mole", "u": "activity_unit", "iu": "activity_unit"}
_MOLAR = re.compile(r"([fpnum]?)M")
_PER_VOLUME = re.compile(r"([fpnum]?)(g|mol|u|iu)/([umd]?)l", re.IGNORECASE)


class UnitError(ValueError):
    """Two units cannot be converted. The message says why."""


def convert(
    value: float, from_unit: str | None, to_unit: str | None, molar_mass: float | None = None
) -> float:
    """Convert to another unit. Mass and molar units convert given ``molar_mass``, in g/mol.

    Any other label, such as ``MOI``, is a unit that converts only to itself.
    """
    if _plain(from_unit) == _plain(to_unit):
        return value
    if not from_unit or not to_unit:
        raise UnitError(
            f"one value is in {from_unit or to_unit} and the other has no unit; "
            "give the unit in both places"
        )
    source, target = _unit(from_unit), _unit(to_unit)
    if source is not None and target is not None:
        gram_per_mole = _registry()("gram / mole")
        for power in (0, 1, -1):
            if (source * gram_per_mole**power).is_compatible_with(target):
                if power and molar_mass is None:
                    raise UnitError(
                        f"{from_unit} converts to {to_unit} only with a molar mass; "
                        "give the factor a `molar_mass` in g/mol"
                    )
                factor = (source * ((molar_mass or 1) * gram_per_mole) ** power).m_as(target)
                # Rounding makes 1 µg/mL exactly 1000 ng/mL.
                return float(f"{value * factor:.14g}")
    raise UnitError(f"{from_unit} cannot be converted to {to_unit}; use a unit of the same kind")


def same_unit(first: str | None, second: str | None) -> bool:
    """Tell whether two spellings, such as ``µg/mL`` and ``UG_ML``, are of one unit."""
    return (
        _plain(standard_spelling(first or "")).lower()
        == _plain(standard_spelling(second or "")).lower()
    )


def standard_spelling(unit: str) -> str:
    """Respell a unit as people write it in headers, such as ``ug_per_ml``, for ``convert``."""
    spelt_out = {f"{word}molar": f"{letter}M" for letter, word in _PREFIXES.items()}
    unit = spelt_out.get(unit.lower(), unit)
    return re.sub(r"(?i)_per_|\sper\s|_", "/", re.sub("[µμΜ]", "u", unit))


def _plain(unit: str | None) -> str:
    return re.sub(r"\s", "", re.sub("[µμ]", "u", unit or "")).replace("mcg", "ug")


@cache
def _unit(text: str) -> Any:
    """Only concentrations reach pint, which would take ``nm`` or a typing slip for other units."""
    if match := _MOLAR.fullmatch(_plain(text)):
        return _registry()(f"{_PREFIXES[match[1]]}mole / liter")
    if match := _PER_VOLUME.fullmatch(_plain(text)):
        prefix, amount, volume = (part.lower() for part in match.groups())
        return _registry()(f"{_PREFIXES[prefix]}{_AMOUNTS[amount]} / {volume}L")
    return None


@cache
def _registry() -> "pint.UnitRegistry[Any]":
    import pint

    registry: pint.UnitRegistry[Any] = pint.UnitRegistry()
    registry.define("activity_unit = [biological_activity]")
    return registry
