from pathlib import Path

import pytest

import occamlab
from occamlab.campaign.campaign_file import parse_campaign
from occamlab.campaign.effects import describe_effects
from tests.campaigns import BINDING


def described(variation):
    return "\n".join(describe_effects(parse_campaign(f"{variation}\n{BINDING}")))


@pytest.mark.parametrize("preset", ["cells", "biochemical"])
def test_a_released_preset_keeps_its_contents(preset):
    kept = Path(__file__).with_name("presets") / f"{preset}.txt"
    assert described(f'variation.preset = "{preset}"') == kept.read_text("utf-8").strip()


def test_check_lists_what_a_preset_expands_to():
    notes = occamlab.check(parse_campaign(f'variation.preset = "biochemical"\n{BINDING}'))
    assert any("potency by plate: on L, for each plate; sd = lognormal(" in note for note in notes)


@pytest.mark.parametrize(
    ("effects", "words"),
    [
        (
            '{ on = "l", by = ["plate"], sd = 1 }',
            r"effects\[1\]\.on: there is no 'l'; did you mean L",
        ),
        ('{ on = "L", by = [], sd = 1 }', r"effects\[1\]\.by"),
        ('{ on = "L", by = ["day", "day"], sd = 1 }', "names a column twice"),
        ('{ on = "L", by = ["day"], sd = "normal(0, 1)" }', "allows a negative spread"),
        (
            '{ on = "K", by = "day", sd = 1 }, { on = "K", by = ["day"], sd = 2 }',
            "already an effect",
        ),
    ],
)
def test_a_faulty_effect_is_refused_with_its_place(effects, words):
    with pytest.raises(occamlab.OccamlabError, match=words):
        described(f"variation.effects = [{effects}]")


def test_a_likelihood_free_engine_refuses_an_effect_on_a_parameter_by_name():
    text = f'engine = "neural"\nvariation.effects = [{{ on = "K", by = "day", sd = 1 }}]\n{BINDING}'
    with pytest.raises(occamlab.OccamlabError, match="cannot take the effect K by day"):
        occamlab.check(parse_campaign(text))
