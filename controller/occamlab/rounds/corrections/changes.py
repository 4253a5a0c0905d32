"""How one version of a campaign differs from the one before, key by key."""

import json
import tomllib
from collections.abc import Iterator, Mapping
from typing import Any

from occamlab.campaign.schema import Campaign
from occamlab.errors import place

# A change under any of these alters the likelihood of every model.
_KEYS_SHARED_BY_MODELS = ("noise", "variation", "cell_lines", "dose_error")
_MAX_VALUE_CHARACTERS = 300


def list_changes(old: Campaign, new: Campaign) -> list[str]:
    """One line for each key that is added, removed or changed. Comments and layout do not count."""
    lines = list(_differences(tomllib.loads(old.text), tomllib.loads(new.text), ()))
    return lines + [f"the model file {name} is changed" for name in _changed_files(old, new)]


def changed_models(old: Campaign, new: Campaign) -> list[str]:
    """The models that are new, or whose equations, priors, noise or variation are changed."""
    was, now = tomllib.loads(old.text), tomllib.loads(new.text)
    shared, files = (
        any(was.get(k) != now.get(k) for k in _KEYS_SHARED_BY_MODELS),
        _changed_files(old, new),
    )
    return [
        name
        for name, table in now["models"].items()
        if shared or table != was["models"].get(name) or any(v in files for v in table.values())
    ]


def _changed_files(old: Campaign, new: Campaign) -> list[str]:
    return [name for name, text in new.code.items() if old.code.get(name, text) != text]


def _differences(
    was: Mapping[str, Any], now: Mapping[str, Any], at: tuple[str, ...]
) -> Iterator[str]:
    for key in {**was, **now}:
        before, after, name = was.get(key), now.get(key), place(*at, key)
        if before == after:
            continue
        if at == ("models",) and None in (before, after):
            yield f"the model {key} is {'added' if before is None else 'dropped'}"
        elif isinstance(before or {}, dict) and isinstance(after or {}, dict) and (before or after):
            yield from _differences(before or {}, after or {}, (*at, key))
        elif before is None:
            yield f"{name} = {_shown(after)} is added"
        elif after is None:
            yield f"{name} = {_shown(before)} is removed"
        else:
            yield f"{name} changes from {_shown(before)} to {_shown(after)}"


def _shown(value: Any) -> str:
    text = json.dumps(value, ensure_ascii=False)
    return text if len(text) <= _MAX_VALUE_CHARACTERS else f"{text[:_MAX_VALUE_CHARACTERS]}…"
