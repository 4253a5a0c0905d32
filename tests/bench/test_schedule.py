import pytest

from occamlab.bench.preflight import preflight
from occamlab.campaign.campaign_file import parse_campaign
from occamlab.errors import InputError
from tests.rig import campaign_text, lab_with
from tests.rounds.timed import timed_text

BY_HAND = "handler.driver = 'hand'\nreader.driver = 'folder'"
READER = """
handler.driver = "hand"
[reader]
driver = "spectramax"
port = "COM3"
channels.Lum = { mode = "luminescence", gain = "medium" }
"""


@pytest.mark.parametrize(("first", "warned"), [(1, True), (600, False)])
def test_check_warns_if_a_worklists_dosing_is_slow_beside_the_first_read(tmp_path, first, warned):
    campaign = parse_campaign(timed_text((first, 1200), wells=8))
    notes = " ".join(preflight(campaign, lab_with(tmp_path, BY_HAND), dry_run=True))
    assert "and 20 h after dosing" in notes
    assert ("Dosing takes about" in notes) == warned


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        (campaign_text() + "time.unit = 'h'", "does not say when its plates are read"),
        (timed_text(), "for the readout up, there is no channel 'up'; the channels are 'Lum'"),
    ],
)
def test_a_lab_that_cannot_read_the_campaign_is_refused(tmp_path, text, complaint):
    with pytest.raises(InputError, match=complaint):
        preflight(parse_campaign(text), lab_with(tmp_path, READER), dry_run=True)
