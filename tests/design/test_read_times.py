import pytest

import occamlab
from occamlab.campaign.campaign_file import parse_campaign
from occamlab.errors import InputError

# The models differ only in a brief pulse, so a read must be then, and another must fix the level.
TEXT = """
name = "pulse"
factors.L.range = [1, 10]
time = { unit = "min", reads = [0, 10, 20, 30, 40, 50, 60], choose = 2 }
noise = { kind = "normal", sigma = 0.5 }
design.wells = 4
models.steady = { signal = "a * L", priors.a = "uniform(1, 2)" }
models.pulsed = { signal = "(a + 0.1 * exp(-(time - AT)**2)) * L", priors.a = "uniform(1, 2)" }
"""


@pytest.mark.parametrize("at", [20, 50])
def test_a_read_goes_to_the_only_time_at_which_the_models_differ(at):
    campaign = parse_campaign(TEXT.replace("AT", str(at)))
    chosen, even = occamlab.propose(campaign), occamlab.propose(campaign, policy="equidistant")
    assert at in chosen.times and len(set(chosen.times)) == 2
    assert even.times == (0, 60)
    assert chosen.model_gain > 0.3 and even.model_gain < 0.02


def test_propose_prints_a_row_for_each_chosen_time(occamlab, tmp_path):
    (path := tmp_path / "pulse.toml").write_text(TEXT.replace("AT", "20"), "utf-8")
    header, *rows = occamlab("propose", path, "--policy", "random").stdout.split()
    assert (header, len(rows)) == ("L,time,value", 8)
    assert len({row.split(",")[1] for row in rows}) == 2


def test_more_times_cannot_be_chosen_than_are_listed():
    with pytest.raises(InputError, match="asks for 9 of the `reads`, and there are 7"):
        parse_campaign(TEXT.replace("AT", "20").replace("choose = 2", "choose = 9"))
