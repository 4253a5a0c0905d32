"""What the API's functions take, as paths or as values, made into values."""

import os
from collections.abc import Mapping, Sequence
from typing import Any, Literal, TypeVar

from pydantic import BaseModel

from occamlab.campaign.campaign_file import load_campaign
from occamlab.campaign.schema import Campaign
from occamlab.campaign.toml_file import validate
from occamlab.data.observations import Observation
from occamlab.data.tables import load_table
from occamlab.errors import InputError, Problem
from occamlab.hints import File

_Settings = TypeVar("_Settings", bound=BaseModel)


def as_campaign(given: Campaign | File) -> Campaign:
    return given if isinstance(given, Campaign) else load_campaign(given)


def with_options(settings: _Settings, rules: type[BaseModel], **options: Any) -> _Settings:
    """``settings`` with the options that were given, which must pass what a file's keys pass."""
    given = {key: value for key, value in options.items() if value is not None}
    problems: list[Problem] = []
    if validate(
        rules, {key: getattr(settings, key) for key in rules.model_fields} | given, problems
    ):
        return settings.model_copy(update=given)
    raise InputError("the options", problems)


def as_observations(
    campaign: Campaign,
    table: File | Sequence[Observation] | None,
    columns: Mapping[str, str] | None,
    decimal: Literal[".", ","] | None,
    sheet: str | None,
) -> tuple[Sequence[Observation], list[str]]:
    if not isinstance(table, str | os.PathLike):
        return tuple(table or ()), []
    loaded = load_table(table, campaign, columns=columns, decimal=decimal, sheet=sheet)
    return loaded.observations, [f"{table}: {remark}" for remark in loaded.remarks()]
