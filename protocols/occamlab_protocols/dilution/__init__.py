"""From stocks to the transfers that dose a plate."""

from occamlab_protocols.dilution.checking import check_plan
from occamlab_protocols.dilution.planner import plan_dilutions
from occamlab_protocols.dilution.reach import reachable_range
from occamlab_protocols.dilution.settings import DilutionSettings, Stock

__all__ = ["DilutionSettings", "Stock", "check_plan", "plan_dilutions", "reachable_range"]
