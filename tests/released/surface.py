"""Describes the public surface of whichever Occamlab is imported, and compares two descriptions."""

import dataclasses
import inspect
import math
import pkgutil
from importlib import import_module

import typer
from pydantic.json_schema import GenerateJsonSchema

import occamlab
from occamlab.cli import build_app
from occamlab_drivers.registry import driver_names, find_driver

RESULTS = ("Observation", "Findings", "Design", "CampaignReport", "Status", "Event", "Study")
BUILT_BY_USERS = ("Observation", "Reading", "DilutionPlan")
DRIVER_NAMES = {
    "occamlab_drivers.conformance": ("check_instrument",),
    "occamlab_drivers.registry": ("Driver",),
    "occamlab_drivers.interfaces": (
        *("InstrumentError", "OutOfTipsError", "Worklist", "Instrument", "LiquidHandler"),
        *("WorklistWriter", "Incubator", "PlateReader"),
    ),
    # The values that the interfaces take and return.
    "occamlab_protocols.readings": ("Reading",),
    "occamlab_protocols.transfers": ("DilutionPlan",),
}
_BOUNDS = {
    "at least": ("minimum", "exclusiveMinimum", "minItems", "minLength", "minProperties"),
    "at most": ("maximum", "exclusiveMaximum", "maxItems", "maxLength"),
}


def describe(openapi):
    """List the facts that users rely on, as a dictionary whose keys read as sentences."""
    facts = {}
    for name in occamlab.__all__:
        facts |= _definition(f"occamlab.{name}", getattr(occamlab, name))
    for module, names in DRIVER_NAMES.items():
        for name in names:
            facts |= _definition(f"{module}.{name}", getattr(import_module(module), name))
    for name in RESULTS:
        facts |= _model(f"result {name}", _class_named(name), "serialization")
    for place, name in [
        ("campaign file", "CampaignSettings"),
        ("campaign file.models.*", "ModelTable"),
        ("lab file", "LabSettings"),
        ("lab file, folder reader", "WatchedFolder"),
    ]:
        facts |= _model(place, _class_named(name))
    for kind in ("handler", "reader", "incubator"):
        for name in driver_names(kind):
            facts |= _model(f"lab file, {name} {kind}", find_driver(kind, name).settings)
    return facts | _commands() | _routes(openapi)


def broken(released, today):
    """List each released fact that does not hold today. Additions break none."""
    return [
        f"{key}: was {was!r}, is {today.get(key, 'gone')!r}"
        for key, was in released.items()
        if not _holds(key, was, today)
    ]


def differences(released, today, at=""):
    """List where the JSON document ``today`` lacks a value of ``released``, or has another."""
    if isinstance(released, dict) and isinstance(today, dict):
        pairs = [(key, was, today.get(key, "(gone)")) for key, was in released.items()]
    elif isinstance(released, list) and isinstance(today, list) and len(released) == len(today):
        pairs = zip(range(len(today)), released, today, strict=True)
    else:
        numbers = all(type(value) in (int, float) for value in (released, today))
        same = math.isclose(released, today) if numbers else released == today
        return [] if same else [f"{at}: was {released!r}, is {today!r}"]
    return [line for key, was, now in pairs for line in differences(was, now, f"{at}/{key}")]


def _holds(key, was, today):
    if key.endswith(" at least"):
        return today.get(key, -math.inf) <= was
    if key.endswith(" at most"):
        return today.get(key, math.inf) >= was
    if key.endswith(" is one of"):
        return set(was) <= set(today.get(key, was))
    if key not in today:
        return False
    if key.endswith(" offers"):
        return set(was) <= set(today[key])
    if key.endswith(" has the types"):
        return "any" in today[key] or set(was) - {"any"} <= set(today[key])
    if key.endswith(" requires"):
        return set(was) >= set(today[key])
    if key.endswith(" in order"):
        return was == today[key][: len(was)]
    return not differences(was, today[key])


def _class_named(name):
    """Find a class that is not public, since its module may differ between releases."""
    for module in pkgutil.walk_packages(occamlab.__path__, "occamlab."):
        if module.name.rpartition(".")[2] in ("schema", "model_specs", "reports", "summary"):
            found = getattr(import_module(module.name), name, None)
            if found and found.__module__ == module.name:
                return found
    return getattr(occamlab, name)


def _definition(place, value):
    if inspect.isfunction(value):
        return _signature(place, value)
    bases = [base for base in value.__mro__ if base.__module__.startswith("occamlab")]
    members = {name: member for base in reversed(bases) for name, member in vars(base).items()}
    members = {
        n: member for n, member in members.items() if not n.startswith(("_", "model_config"))
    }
    facts = {f"{place} offers": sorted({*members, *getattr(value, "model_fields", ())})}
    if getattr(value, "_is_protocol", False):
        # A driver has only the methods, with only the arguments, that its release asked for.
        facts[f"{place} requires"] = sorted(members)
    if issubclass(value, Exception):
        facts[f"{place}, as a base, offers"] = [base.__name__ for base in value.__mro__]
    elif dataclasses.is_dataclass(value):
        facts |= _signature(place, value)
    elif value.__name__ in BUILT_BY_USERS:
        facts |= _model(place, value)
    for name, member in members.items():
        if inspect.isfunction(member) and not dataclasses.is_dataclass(value):
            facts |= _signature(f"{place}.{name}", member)
    return facts


def _signature(place, function):
    arguments = inspect.signature(function).parameters.values()
    return {
        f"{place}() takes in order": [a.name for a in arguments if a.kind != a.KEYWORD_ONLY],
        f"{place}() requires": [a.name for a in arguments if a.default is a.empty],
    } | {
        f"{place}({a.name}) defaults to": repr(a.default)
        for a in arguments
        if a.default is not a.empty
    }


class _LenientSchema(GenerateJsonSchema):
    ignored_warning_kinds = frozenset({"skipped-choice", "non-serializable-default"})

    def handle_invalid_for_json_schema(self, schema, error_info):
        """Priors and formulas have parsers of their own, and so no JSON type."""
        return {}


def _model(place, model, mode="validation"):
    schema = model.model_json_schema(schema_generator=_LenientSchema, mode=mode)
    return _schema(place, schema, schema, is_input=mode == "validation")


def _alternatives(schema, document):
    if "$ref" in schema:
        target = document
        for key in schema["$ref"].split("/")[1:]:
            target = target[key]
        return _alternatives(target, document)
    if options := schema.get("anyOf") or schema.get("oneOf"):
        return [each for option in options for each in _alternatives(option, document)]
    return [schema]


def _schema(place, schema, document, *, is_input):
    """Flatten a JSON schema. Defaults, limits and required keys matter only for what users give."""
    options = _alternatives(schema, document)
    facts = {f"{place} has the types": sorted({option.get("type", "any") for option in options})}
    if is_input and "default" in schema and not isinstance(schema["default"], dict):
        facts[f"{place} defaults to"] = schema["default"]
    for option in options:
        if "enum" in option:
            facts[f"{place} is one of"] = option["enum"]
        if is_input:
            for bound, keys in _BOUNDS.items():
                facts |= {f"{place} is {bound}": option[key] for key in keys if key in option}
            if "properties" in option:
                facts[f"{place} requires"] = option.get("required", [])
        parts = dict(option.get("properties", {}))
        patterns = option.get("patternProperties", {}).values()
        for part in (option.get("items"), option.get("additionalProperties"), *patterns):
            if part not in (None, False):
                parts["*"] = {} if part is True else part
        for name, part in parts.items():
            facts |= _schema(f"{place}.{name}", part, document, is_input=is_input)
    return facts


def _commands():
    facts = {}
    for name, command in typer.main.get_command(build_app()).commands.items():
        place, given = f"command {name}", command.params
        places = [p for p in given if p.param_type_name == "argument"]
        labels = {p.name: f"argument {places.index(p) + 1}" for p in places}
        labels = {p.name: p.opts[0] for p in given} | labels
        facts[f"{place} requires"] = [labels[p.name] for p in given if p.required]
        facts[f"{place} offers"] = [
            flag for p in given if p not in places for flag in (*p.opts, *p.secondary_opts)
        ]
        for p in given:
            kind = "a switch" if getattr(p, "is_flag", False) else "a value"
            kind += " that may be repeated" if p.multiple or p.nargs < 0 else ""
            facts[f"{place} {labels[p.name]} is"] = f"{kind}, by default {p.default}"
    return facts


def _routes(openapi):
    facts = {}
    for path, methods in openapi["paths"].items():
        for method, route in methods.items():
            place, given = f"route {method.upper()} {path}", route.get("parameters", [])
            facts[f"{place} requires"] = [each["name"] for each in given if each["required"]]
            for each in given:
                facts |= _schema(f"{place}?{each['name']}", each["schema"], openapi, is_input=True)
            bodies = {code: r for code, r in route["responses"].items() if code.startswith("2")}
            facts[f"{place}, as a status, offers"] = list(bodies)
            for part, body in (bodies | {"body": route.get("requestBody", {})}).items():
                if content := body.get("content", {}).get("application/json"):
                    facts |= _schema(
                        f"{place} {part}", content["schema"], openapi, is_input=part == "body"
                    )
    return facts
