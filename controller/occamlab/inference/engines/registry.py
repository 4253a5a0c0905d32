"""Whether a campaign's engine can serve its models on this machine."""

from occamlab import extras
from occamlab.campaign.schema import Campaign, PythonModel
from occamlab.errors import OccamlabError


def check_engine(campaign: Campaign) -> None:
    if campaign.engine != "exact":
        extras.require("sbi", f"the {campaign.engine} engine")
    elif simulated := [n for n, model in campaign.models.items() if isinstance(model, PythonModel)]:
        raise OccamlabError(
            f"the exact engine needs a likelihood, and {simulated[0]} is a simulator; put "
            'engine = "neural" at the top of the campaign file'
        )
