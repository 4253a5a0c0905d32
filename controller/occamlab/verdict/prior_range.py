"""Readings far outside anything that the priors allow, and the lines that would allow them.

Such readings are nearly always on another scale than the campaign assumes, as raw counts are for
priors written for a signal of about one. They say nothing about which mechanism is right.
"""

import json
import math
import statistics
import tomllib
from collections.abc import Iterator, Sequence
from typing import Any

from occamlab.campaign.priors import Prior
from occamlab.campaign.schema import Campaign, Noise, OwnNoise
from occamlab.campaign.variation import AMPLITUDE, BASELINE, GAIN
from occamlab.data.observations import Observation
from occamlab_protocols.values import Value

# A reading is far outside when it is this many times beyond the most extreme prior draw of any
# model at any of the measured conditions, with the noise added. A few hundred draws miss a prior's
# tails, and a wrong mechanism misses by a few fold, but a wrong unit misses by decades.
FAR_OUTSIDE_FOLD = 10.0

# The share of one plate's wells that must be far outside. Fewer are wild wells, which the plate
# checks and the noise model deal with.
FAR_OUTSIDE_SHARE = 0.25

_NOISE_SD = 3
_MOST_CONDITIONS = 200


class OutsidePriors(Value):
    """Which readings the priors do not allow. ``lines`` is TOML that would allow them, if any."""

    reason: str
    lines: str = ""

    def __str__(self) -> str:
        return self.reason + (f" These lines would allow them:\n{self.lines}" if self.lines else "")


def outside_priors(campaign: Campaign, observations: Sequence[Observation]) -> OutsidePriors | None:
    """Find the plates whose readings lie far outside the range that the models' priors predict.

    Each readout is compared with its own range. It returns None when every plate is within reach.
    """
    for readout in dict.fromkeys(well.readout for well in observations):
        wells = [well for well in observations if well.readout == readout]
        if found := _check_readout(campaign, wells):
            return found
    return None


def _check_readout(campaign: Campaign, wells: Sequence[Observation]) -> OutsidePriors | None:
    if (predicted := _predicted(campaign, wells)) is None:
        return None
    low, high, typical = predicted
    lowest, highest = _allowed(campaign, low, high)
    outside: dict[str, list[bool]] = {}
    for well in wells:
        far = well.value > highest or (well.value < lowest and not well.censored)
        outside.setdefault(well.plate, []).append(far)
    plates = [name for name, far in outside.items() if sum(far) > FAR_OUTSIDE_SHARE * len(far)]
    if not plates:
        return None
    values = [well.value for well in wells if well.plate in plates]
    readout = f"{wells[0].readout} " if wells[0].readout else ""
    where = f" of {', '.join(plates)}" if all(plates) else ""
    reason = (
        f"The {readout}readings{where} run from {min(values):.3g} to {max(values):.3g}, far "
        f"outside the {low:.2g} to {high:.2g} that the priors allow."
    )
    if len(plates) < len(outside):
        return OutsidePriors(reason=f"{reason} The other plates are on another scale.")
    lines = "\n".join(_suggested_lines(campaign, values, typical, wells[0].readout))
    return OutsidePriors(reason=reason, lines=lines)


def _predicted(
    campaign: Campaign, wells: Sequence[Observation]
) -> tuple[float, float, float] | None:
    """The lowest and highest prior draw of any reading, and the typical size of the largest."""
    import numpy as np

    from occamlab.likelihood.prior_predictive import prior_readings

    distinct = {(w.cell_line, w.time, *w.doses.values()): w for w in wells}.values()
    ordered = sorted(distinct, key=lambda well: well.value)
    picks = np.linspace(0, len(ordered) - 1, min(len(ordered), _MOST_CONDITIONS)).astype(int)
    chosen = [ordered[index] for index in picks]
    draws = np.hstack([prior_readings(campaign, name, chosen) for name in campaign.models])
    with np.errstate(over="ignore"):
        draws = np.exp(draws) if campaign.noise.on_log_scale else draws
    defined = np.isfinite(draws)
    if not defined.any():
        return None
    largest = np.where(defined, np.abs(draws), 0).max(axis=0)[defined.any(axis=0)]
    return float(draws[defined].min()), float(draws[defined].max()), float(np.median(largest))


def _allowed(campaign: Campaign, low: float, high: float) -> tuple[float, float]:
    """The range of noise-free readings, widened by the noise and then by ``FAR_OUTSIDE_FOLD``."""
    noise = campaign.noise
    every: tuple[Noise | OwnNoise, ...] = (
        noise,
        *noise.cell_lines.values(),
        *noise.readouts.values(),
    )
    sigma = max(_upper(each.sigma) for each in every if each.sigma)
    effects = campaign.variation.effects if campaign.variation else ()
    gains = [noise.plate_sd, *(e.sd for e in effects if e.on in (GAIN, AMPLITUDE))]
    gain = math.hypot(*map(_upper, gains), max(_upper(each.cv or 0.0) for each in every))
    offset = math.hypot(*(_upper(effect.sd) for effect in effects if effect.on == BASELINE))
    if noise.on_log_scale:
        gain = math.hypot(gain, sigma)
    else:
        offset = math.hypot(offset, sigma)
    fold = FAR_OUTSIDE_FOLD * math.exp(min(_NOISE_SD * gain, 300))
    low, high = low - _NOISE_SD * offset, high + _NOISE_SD * offset
    if low > 0:
        return low / fold, high * fold
    return -fold * max(-low, high), fold * max(-low, high)


def _upper(spread: Prior | float) -> float:
    """A spread's largest plausible value."""
    if not isinstance(spread, Prior):
        return spread
    return spread.second if spread.bounded else math.exp(min(spread.first + 2 * spread.second, 300))


def _suggested_lines(
    campaign: Campaign, values: Sequence[float], typical: float, readout: str | None
) -> Iterator[str]:
    """A factor on every model's signal, and a background and noise on the readings' own scale."""
    sizes = sorted(abs(value) for value in values if value) or [typical or 1.0]
    floor, top = statistics.median_low(sizes[:3]), sizes[-1 - len(sizes) // 20]
    yield f"[noise.readouts.{json.dumps(readout)}]" if readout else "[noise]"
    if min(values) > 0:
        yield f'background = "{_loguniform(floor / 100, floor * 10)}"'
    else:
        yield f'background = "normal(0, {top:.0e})"'
    if not campaign.noise.on_log_scale:
        yield f'sigma = "{_loguniform(top / 1000, top)}"'
    ratio = top / (typical or 1.0)
    prior = _loguniform(ratio / 10, ratio * 10)
    taken = {*campaign.factors, *campaign.constants}
    taken.update(*(spec.used_names for spec in campaign.models.values()))
    scale = "scale"
    while scale in taken:
        scale += "_"
    for name, table in tomllib.loads(campaign.text)["models"].items():
        yield f"[models.{_toml_key(name)}]"
        signal = table.get("signal")
        if isinstance(signal, dict):
            signal = signal | {readout: f"{scale} * ({signal[readout]})"}
        elif signal is not None:
            signal = f"{scale} * ({signal})"
        if signal is not None:
            yield f"signal = {_toml(signal)}"
            yield f"priors = {_toml(table.get('priors', {}) | {scale: prior})}"
        elif "bmp" in table:
            efficiency = _loguniform(ratio / 30, ratio * 10)
            yield f"bmp = {_toml(table['bmp'] | {'efficiency': efficiency})}"
        else:
            yield f'# Multiply its signal by a new parameter, with the prior "{prior}".'


def _loguniform(low: float, high: float) -> str:
    """Rounded outwards to whole decades, so that the prior takes little from the data."""
    return f"loguniform(1e{math.floor(math.log10(low))}, 1e{math.ceil(math.log10(high))})"


def _toml_key(key: str) -> str:
    return key if key.isascii() and key.isidentifier() else json.dumps(key, ensure_ascii=False)


def _toml(value: Any) -> str:
    if not isinstance(value, dict):
        return json.dumps(value, ensure_ascii=False)
    return "{ " + ", ".join(f"{_toml_key(k)} = {_toml(v)}" for k, v in value.items()) + " }"
