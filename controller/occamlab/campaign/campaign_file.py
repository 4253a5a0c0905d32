"""From a campaign file to a Campaign, with every name accounted for."""

import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pydantic import Field

from occamlab.campaign import bmp
from occamlab.campaign.expressions import Expression
from occamlab.campaign.fields import Label
from occamlab.campaign.model_specs import EquilibriumSpec, ModelSpec, ModelTable, SimulatorSpec
from occamlab.campaign.reactions import form_complexes
from occamlab.campaign.schema import Campaign, CampaignSettings
from occamlab.campaign.toml_file import parse_toml, place, read_text, suggest, validate
from occamlab.campaign.variation import variation_problems
from occamlab.errors import InputError, Problem

_TABLE_COLUMNS = ("value", "cell_line", "plate", "well", "round", "censored")
_SIMULATOR_KEYS = {"simulator", "timeout_s", "priors", "prior_weight"}


class _CampaignFile(CampaignSettings):
    models: dict[Label, Any] = Field(min_length=1)


@dataclass(frozen=True)
class _Scope:
    """The names that every model may use; ``constants`` holds each cell line's."""

    factors: frozenset[str]
    constants: dict[str, frozenset[str]]

    @property
    def all_constants(self) -> frozenset[str]:
        return frozenset().union(*self.constants.values())


def load_campaign(path: str | os.PathLike[str]) -> Campaign:
    """Read a campaign file. Raises InputError, which lists every problem in it."""
    campaign = parse_campaign(read_text(path), str(path))
    return campaign.model_copy(update={"folder": Path(path).absolute().parent})


def parse_campaign(text: str, source: str = "the campaign") -> Campaign:
    data = parse_toml(text, source)
    problems: list[Problem] = []
    settings = validate(_CampaignFile, data, problems)
    # Names come from the raw tables, so that one bad value does not hide the other problems.
    scope = _Scope(
        frozenset(_table(data, "factors")),
        {line: frozenset(_table(data["cell_lines"], line)) for line in _table(data, "cell_lines")},
    )
    problems.extend(_scope_problems(scope, _table(_table(data, "noise"), "cell_lines")))
    models = {
        name: _read_model(name, table, scope, problems)
        for name, table in _table(data, "models").items()
    }
    if settings and settings.variation:
        parameters = {name: spec.priors for name, spec in models.items() if spec}
        inputs = scope.factors | scope.all_constants
        problems.extend(variation_problems(settings.variation, inputs, parameters))
    if problems or settings is None:
        raise InputError(source, dict.fromkeys(problems))
    return Campaign.model_construct(**{**dict(settings), "models": models, "text": text})


def _table(parent: Mapping[str, Any], key: str) -> dict[str, Any]:
    return parent[key] if isinstance(parent.get(key), dict) else {}


def _scope_problems(scope: _Scope, noise_lines: Mapping[str, Any]) -> Iterator[Problem]:
    for name in sorted(scope.factors):
        if name.lower() in _TABLE_COLUMNS:
            yield Problem(place("factors", name), "is the name of a table column; rename it")
        if name in scope.all_constants:
            yield Problem(place("factors", name), "is also a cell-line constant; rename one")
    for line in noise_lines:
        if line not in scope.constants:
            hint = suggest(line, scope.constants) or "; add it under [cell_lines]"
            yield Problem(place("noise", "cell_lines", line), f"is not a cell line{hint}")


def _read_model(name: str, data: Any, scope: _Scope, problems: list[Problem]) -> ModelSpec | None:
    at = ("models", name)
    table = validate(ModelTable, data, problems, at)
    if table is None and (table := _salvage(data)) is None:
        return None
    if table.simulator:
        for key in sorted(table.model_fields_set - _SIMULATOR_KEYS):
            problems.append(Problem(place(*at, key), "does not go with `simulator`; take one out"))
        source, _, function = table.simulator.rpartition(":")
        return SimulatorSpec(source, function, table.timeout_s, table.priors, table.prior_weight)
    if "timeout_s" in table.model_fields_set:
        problems.append(Problem(place(*at, "timeout_s"), "goes with `simulator`; take it out"))
    if table.bmp:
        if strangers := [ligand for ligand in table.bmp.ligands if ligand not in scope.factors]:
            message = f"{', '.join(strangers)} must be among the [factors]"
            problems.append(Problem(place(*at, "bmp", "ligands"), message))
            return None
        table = bmp.expand(table, table.bmp)
    problems.extend(Problem(place(*at, *keys), why) for keys, why in _name_problems(table, scope))

    totals = table.totals | {f: Expression(f) for f in table.depleted if f in scope.factors}
    try:
        complexes = form_complexes(table.reactions, scope.factors | totals.keys())
    except ValueError as error:
        problems.append(Problem(place(*at, "reactions"), str(error)))
        return None
    if table.signal is None:
        problems.append(Problem(place(*at, "signal"), "is missing; add it"))
        return None
    return EquilibriumSpec(
        table.signal, table.priors, table.reactions, totals, complexes, table.prior_weight
    )


def _salvage(data: Any) -> ModelTable | None:
    """The table with stand-ins for its priors, so that its names can still be checked."""
    if not isinstance(data, dict):
        return None
    known = {key: value for key, value in data.items() if key in ModelTable.model_fields}
    priors = dict.fromkeys(_table(data, "priors"), 1.0)
    return validate(ModelTable, {**known, "priors": priors}, [])


def _name_problems(table: ModelTable, scope: _Scope) -> Iterator[tuple[tuple[str | int, ...], str]]:
    reacting = {name for reaction in table.reactions for name in reaction.change}
    species = (reacting | table.totals.keys()) - scope.factors
    constants = scope.all_constants
    for kind, names in [("factor", scope.factors), ("constant", constants), ("species", species)]:
        for name in sorted(names & table.priors.keys()):
            yield ("priors", name), f"{name} is also a {kind}; rename one"
    for name in sorted(species & constants):
        yield ("reactions",), f"the species {name} is also a cell-line constant; rename one"
    for name in sorted(table.totals.keys() & scope.factors):
        yield ("totals", name), "a factor's total is its dose; list it in `depleted` instead"
    for name in table.depleted:
        if name not in scope.factors & reacting:
            yield ("depleted",), f"{name} is not a factor in this model's reactions"

    given = scope.factors | constants | table.priors.keys()
    formulas: list[tuple[tuple[str | int, ...], Expression | None]] = [
        (("signal",), table.signal),
        *((("totals", name), total) for name, total in table.totals.items()),
        *((("reactions", i), reaction.constant) for i, reaction in enumerate(table.reactions)),
    ]
    for keys, formula in formulas:
        for name in sorted(formula.names if formula else ()):
            if name in species and name not in given:
                if keys != ("signal",):
                    yield keys, f"the level of {name} can stand only in `signal`"
            elif name not in given:
                hint = suggest(name, given | species) or "; give it a prior, or mend its spelling"
                yield keys, f"{name} is not defined{hint}"
            elif name in constants:
                for line in (line for line, own in scope.constants.items() if name not in own):
                    yield keys, f"the cell line {line} has no {name}; add it there"
