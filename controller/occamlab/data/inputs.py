"""What the API's functions take, as paths or as values, made into values."""

import io
import os
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Literal, TypeVar

from pydantic import BaseModel

from occamlab.campaign.campaign_file import load_campaign
from occamlab.campaign.schema import Campaign
from occamlab.campaign.toml_file import validate
from occamlab.data.observations import Observation
from occamlab.data.tables import load_table
from occamlab.data.tables.sources import DataFrame, is_frame, source_name
from occamlab.errors import InputError, OccamlabError, Problem
from occamlab.hints import File

TableLike = File | DataFrame | Sequence[Observation]

_Settings = TypeVar("_Settings", bound=BaseModel)


def as_campaign(given: Campaign | File) -> Campaign:
    """Return a campaign, loading it if its file is given."""
    if not isinstance(given, Campaign | str | os.PathLike):
        raise OccamlabError(
            f"the campaign is a {type(given).__name__}; give the path of its file, or what "
            "`load_campaign` returns"
        )
    return given if isinstance(given, Campaign) else load_campaign(given)


def with_options(settings: _Settings, rules: type[BaseModel], **options: Any) -> _Settings:
    """Put the options that were given into ``settings``, checked as a file's keys are."""
    given = {key: value for key, value in options.items() if value is not None}
    problems: list[Problem] = []
    if validate(
        rules, {key: getattr(settings, key) for key in rules.model_fields} | given, problems
    ):
        return settings.model_copy(update=given)
    raise InputError("the options", problems)


def as_observations(
    campaign: Campaign,
    table: TableLike | None,
    columns: Mapping[str, str] | None,
    decimal: Literal[".", ","] | None,
    sheet: str | None,
) -> tuple[Sequence[Observation], list[str]]:
    """Return the observations of a file, a DataFrame or a list, and the remarks on reading them."""
    given: Any = () if table is None else table
    if isinstance(given, str | os.PathLike) or is_frame(given):
        loaded = load_table(given, campaign, columns=columns, decimal=decimal, sheet=sheet)
        return loaded.observations, [f"{source_name(given)}: {r}" for r in loaded.remarks()]
    kind = type(given).__name__
    if isinstance(given, Iterable) and not isinstance(
        given, Mapping | bytes | io.IOBase | BaseModel
    ):
        observations = tuple(given)
        if not (others := [each for each in observations if not isinstance(each, Observation)]):
            return observations, []
        kind += f" that holds a {type(others[0]).__name__}"
    raise OccamlabError(
        f"the table is a {kind}; give the path of a file, a pandas DataFrame, or a list of "
        "occamlab.Observation. `pandas.DataFrame(rows)` makes a DataFrame of dictionaries"
    )
