"""From a campaign file to a Campaign, with every name accounted for."""

import os
import tomllib
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from pydantic import Field

from occamlab.campaign.equilibrium_models import read_equilibrium_model
from occamlab.campaign.expressions import TIME
from occamlab.campaign.fields import Label
from occamlab.campaign.kinetic_models import KINETIC_SETTINGS, is_kinetic, read_kinetic_model
from occamlab.campaign.model_specs import ModelSpec, ModelTable, SimulatorSpec
from occamlab.campaign.schema import Campaign, CampaignSettings
from occamlab.campaign.scope import Fault, Scope
from occamlab.campaign.toml_file import parse_toml, read_text, validate
from occamlab.campaign.variation import variation_problems
from occamlab.errors import InputError, Problem, place, suggest

_TABLE_COLUMNS = ("value", "cell_line", "plate", "well", "round", "censored")
_SIMULATOR_KEYS = {"simulator", "readouts", "timeout_s", "priors", "prior_weight"}


class _CampaignFile(CampaignSettings):
    models: dict[Label, Any] = Field(min_length=1)


def load_campaign(path: str | os.PathLike[str]) -> Campaign:
    """Read a campaign file. Raises InputError, which lists every problem in it."""
    return parse_campaign(read_text(path), str(path), folder=Path(path).absolute().parent)


def parse_campaign(
    text: str,
    source: str = "the campaign",
    *,
    code: Mapping[str, str] | None = None,
    folder: Path | None = None,
    self_contained: bool = False,
    earlier: Campaign | None = None,
) -> Campaign:
    """Build a campaign from its text. Raises InputError, which lists every problem in it.

    A model file is taken from ``code``, by the name that the campaign gives it, or else read from
    ``folder``; its text ends up in ``Campaign.code``. With ``self_contained``, a campaign that
    names any simulator, file or path is refused, and nothing is read or imported. It may still name
    exactly those that an ``earlier`` version does, whose stored files it then keeps.
    """
    data = parse_toml(text, source)
    problems: list[Problem] = []
    settings = validate(_CampaignFile, data, problems)
    # Names come from the raw tables, so that one bad value does not hide the other problems.
    scope = Scope(
        frozenset(_table(data, "factors")),
        {line: frozenset(_table(data["cell_lines"], line)) for line in _table(data, "cell_lines")},
        "time" in data,
    )
    problems.extend(_scope_problems(scope, _table(_table(data, "noise"), "cell_lines")))
    tables = _table(data, "models")
    if self_contained and (outside := list(_outside_references(tables, earlier))):
        raise InputError(source, outside)
    named = [_table(tables, name).get("sbml") for name in tables]
    kept = {name: file for name, file in earlier.code.items() if name in named} if earlier else {}
    texts = kept | dict(code or {})
    read_file = partial(_model_file, texts, folder)
    read = {
        name: _read_model(name, table, scope, read_file, problems) for name, table in tables.items()
    }
    models = _share_readouts({name: spec for name, spec in read.items() if spec})
    if len(models) == len(read):
        noise_readouts = _table(_table(data, "noise"), "readouts")
        problems.extend(_readout_problems(models, scope, noise_readouts))
    if settings and settings.variation:
        parameters = {name: spec.priors for name, spec in models.items()}
        inputs = scope.factors | scope.all_constants
        problems.extend(variation_problems(settings.variation, inputs, parameters))
    if problems or settings is None:
        raise InputError(source, dict.fromkeys(problems))
    loaded = {"models": models, "text": text, "code": texts, "folder": folder or Path()}
    return Campaign.model_construct(**{**dict(settings), **loaded})


def _outside_references(tables: Mapping[str, Any], earlier: Campaign | None) -> Iterator[Problem]:
    before = tomllib.loads(earlier.text)["models"].values() if earlier else ()
    for name in tables:
        for key in sorted(_table(tables, name).keys() & {"simulator", "sbml"}):
            if tables[name][key] not in [table.get(key) for table in before]:
                yield Problem(
                    place("models", name, key),
                    "a campaign sent this way cannot name a simulator or a file that it does not "
                    "have already; write the model's equations in the campaign, or have it sent "
                    "from the lab's computer",
                )


def _share_readouts(models: dict[str, ModelSpec]) -> dict[str, ModelSpec]:
    """The models, where a simulator that lists no readouts takes those of its rivals."""
    named = next((spec.readouts for spec in models.values() if spec.readouts), ())
    return {
        name: replace(spec, readouts=spec.readouts or named)
        if isinstance(spec, SimulatorSpec)
        else spec
        for name, spec in models.items()
    }


def _readout_problems(
    models: Mapping[str, ModelSpec], scope: Scope, noise_readouts: Mapping[str, Any]
) -> Iterator[Problem]:
    readouts = dict.fromkeys(name for spec in models.values() for name in spec.readouts)
    for name, spec in models.items():
        if missing := [readout for readout in readouts if readout not in spec.readouts]:
            yield Problem(
                place("models", name, "signal" if spec.explicit else "readouts"),
                f"lacks the readout {', '.join(missing)}, which another model gives; every model "
                'must give the same readouts, as in signal = { NAME = "EXPRESSION" }',
            )
    for name in noise_readouts:
        if name not in readouts:
            hint = suggest(name, readouts) or f'; name it as in signal = {{ {name} = "..." }}'
            yield Problem(place("noise", "readouts", name), f"is not a readout{hint}")
    if readouts:
        yield from _reserved_name_problems(scope, "readout", "with named readouts")


def _reserved_name_problems(scope: Scope, word: str, when: str) -> Iterator[Problem]:
    message = f"is the name of a table column in a campaign {when}; rename it"
    for name in sorted(scope.factors):
        if name.lower() == word:
            yield Problem(place("factors", name), message)
    for line, constants in scope.constants.items():
        if word in constants:
            yield Problem(place("cell_lines", line, word), message)


def _table(parent: Mapping[str, Any], key: str) -> dict[str, Any]:
    return parent[key] if isinstance(parent.get(key), dict) else {}


def _scope_problems(scope: Scope, noise_lines: Mapping[str, Any]) -> Iterator[Problem]:
    for name in sorted(scope.factors):
        if name.lower() in _TABLE_COLUMNS:
            yield Problem(place("factors", name), "is the name of a table column; rename it")
        if name in scope.all_constants:
            yield Problem(place("factors", name), "is also a cell-line constant; rename one")
    if scope.timed:
        yield from _reserved_name_problems(scope, TIME, "with [time]")
    for line in noise_lines:
        if line not in scope.constants:
            hint = suggest(line, scope.constants) or "; add it under [cell_lines]"
            yield Problem(place("noise", "cell_lines", line), f"is not a cell line{hint}")


def _read_model(
    name: str, data: Any, scope: Scope, read_file: Callable[[str], str], problems: list[Problem]
) -> ModelSpec | None:
    at = ("models", name)
    table = validate(ModelTable, data, problems, at)
    if table is None and (table := _salvage(data)) is None:
        return None
    faults: list[Fault] = []

    def refuse(keys: Iterable[str], why: str) -> None:
        faults.extend(((key,), why) for key in sorted(table.model_fields_set.intersection(keys)))

    if scope.timed and TIME in table.priors:
        why = "is the time since dosing in a campaign with [time]; rename it"
        faults.append((("priors", TIME), why))
    spec: ModelSpec | None
    if table.simulator:
        refuse(
            table.model_fields_set - _SIMULATOR_KEYS, "does not go with `simulator`; take one out"
        )
        source, _, function = table.simulator.rpartition(":")
        readouts = tuple(dict.fromkeys(table.readouts))
        spec = SimulatorSpec(
            source, function, table.timeout_s, table.priors, table.prior_weight, readouts
        )
    else:
        refuse(("timeout_s", "readouts"), "goes with `simulator`; take it out")
        if is_kinetic(table):
            spec = read_kinetic_model(table, scope, read_file, faults)
        else:
            refuse(KINETIC_SETTINGS, "goes with rate equations; add `rates`, or take it out")
            spec = read_equilibrium_model(table, scope, faults)
    problems.extend(Problem(place(*at, *keys), why) for keys, why in faults)
    return spec


def _model_file(texts: dict[str, str], folder: Path | None, name: str) -> str:
    """The text of a model file, which is read into ``texts`` unless it is there already."""
    if name not in texts:
        if folder is None:
            raise ValueError("the file is not stored with the campaign; load it from its folder")
        try:
            texts[name] = read_text(folder / name)
        except InputError as error:
            raise ValueError(error.problems[0].message) from None
    return texts[name]


def _salvage(data: Any) -> ModelTable | None:
    """The table with stand-ins for its priors, so that its names can still be checked."""
    if not isinstance(data, dict):
        return None
    known = {key: value for key, value in data.items() if key in ModelTable.model_fields}
    priors = dict.fromkeys(_table(data, "priors"), 1.0)
    return validate(ModelTable, {**known, "priors": priors}, [])
