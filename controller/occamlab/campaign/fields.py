"""The kinds of value that a campaign file's keys take, each with its own check."""

import re
from typing import Annotated

from pydantic import AfterValidator, Field, PlainValidator

from occamlab.campaign.expressions import NAME, Expression
from occamlab.campaign.priors import Prior, parse_prior


def _symbol(name: str) -> str:
    if not re.fullmatch(NAME, name):
        raise ValueError(
            f"{name!r} cannot stand in an expression; use letters, digits and _, "
            "and start with a letter"
        )
    return name


def _label(name: str) -> str:
    if not name.isprintable() or name != name.strip() or not 0 < len(name) <= 100:
        raise ValueError("a name is 1 to 100 printable characters, with no space at either end")
    return name


def _expression(given: object) -> Expression:
    if isinstance(given, bool) or not isinstance(given, str | int | float):
        raise ValueError("should be a number, or an expression in quotes")
    return Expression(str(given))


def _spread(given: object) -> Prior | float:
    spread = parse_prior(given)
    if not (spread.never_negative if isinstance(spread, Prior) else spread >= 0):
        raise ValueError(f"{given} allows a negative spread; use a number from 0 up, or loguniform")
    return spread


def _sigma(given: object) -> Prior | float:
    if (sigma := _spread(given)) == 0:
        raise ValueError("must be above zero, since no reading is free of noise")
    return sigma


Symbol = Annotated[str, AfterValidator(_symbol)]
Label = Annotated[str, AfterValidator(_label)]
Number = Annotated[float, Field(strict=True)]
Count = Annotated[int, Field(strict=True, ge=1)]
Formula = Annotated[Expression, PlainValidator(_expression)]
Uncertain = Annotated[Prior | float, PlainValidator(parse_prior)]
Spread = Annotated[Prior | float, PlainValidator(_spread)]
Sigma = Annotated[Prior | float, PlainValidator(_sigma)]
