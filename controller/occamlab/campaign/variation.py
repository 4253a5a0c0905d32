"""The ``[variation]`` table: random effects that every model of a campaign shares."""

from collections.abc import Collection, Iterator, Mapping
from typing import Literal

from pydantic import Field, field_validator

from occamlab.campaign.fields import Label, Spread
from occamlab.errors import Problem, place, suggest
from occamlab_protocols.values import Value

GAIN, BASELINE = "noise.gain", "noise.baseline"
# The whole signal is multiplied, or raised to a power, while the background stays.
AMPLITUDE, SLOPE = "signal.amplitude", "signal.slope"
READING_TARGETS = (GAIN, BASELINE, AMPLITUDE, SLOPE)

# The groupings that come from an observation's own fields, and not from a further column.
BUILT_IN_GROUPINGS = ("plate", "round", "cell_line", "well", "row", "column", "edge", "readout")


class Effect(Value):
    """One standard normal for each distinct combination of ``by``, times ``sd``, acting ``on``."""

    on: str
    by: tuple[Label, ...] = Field(min_length=1, max_length=8)
    sd: Spread

    @field_validator("by", mode="before")
    @classmethod
    def _one_or_several(cls, given: object) -> object:
        return (given,) if isinstance(given, str) else given

    @property
    def name(self) -> str:
        """How results call the effect, such as ``BMP4 by plate``."""
        return f"{self.on} by {' and '.join(self.by)}"


class Variation(Value):
    """A preset of the effects that such assays ordinarily have, and any further effects."""

    preset: Literal["cells", "biochemical"] | None = None
    effects: tuple[Effect, ...] = Field(default=(), max_length=100)

    @property
    def required_columns(self) -> tuple[str, ...]:
        """The further columns that a table must have, because an effect groups by them."""
        named = dict.fromkeys(column for effect in self.effects for column in effect.by)
        return tuple(name for name in named if name not in (*BUILT_IN_GROUPINGS, "day"))

    def allows_for(self, column: str) -> bool:
        """Whether plates that differ in this column, such as ``lot``, may be pooled."""
        by_preset = self.preset is not None and column in ("day", "lot")
        return by_preset or any(column in effect.by for effect in self.effects)


def variation_problems(
    variation: Variation, inputs: Collection[str], parameters: Mapping[str, Collection[str]]
) -> Iterator[Problem]:
    """What is wrong with the effects, given the models' inputs and each one's parameters."""
    known = {*READING_TARGETS, *inputs, *(name for names in parameters.values() for name in names)}
    seen: set[tuple[str, frozenset[str]]] = set()
    for index, effect in enumerate(variation.effects):
        at = ("variation", "effects", index)
        if effect.on not in known:
            choices = f"a factor, a parameter, a cell-line constant, {GAIN} or {BASELINE}"
            hint = suggest(effect.on, known) or f"; name {choices}"
            yield Problem(place(*at, "on"), f"there is no {effect.on!r}{hint}")
        if len(set(effect.by)) < len(effect.by):
            yield Problem(place(*at, "by"), "names a column twice; take one out")
        if (key := (effect.on, frozenset(effect.by))) in seen:
            yield Problem(place(*at), f"{effect.name} is already an effect; take one out")
        seen.add(key)
