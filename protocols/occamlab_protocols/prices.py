"""What a lab pays for a plate."""

from collections.abc import Mapping
from typing import Annotated

from pydantic import Field

from occamlab_protocols.values import Value

Price = Annotated[float, Field(ge=0, le=1e12)]


class Prices(Value):
    """The price of a plate, of each well that it uses, and of a µL of each stock.

    All are in one ``currency``, which is only a label.
    """

    per_plate: Price = 0.0
    per_well: Price = 0.0
    per_ul: dict[str, Price] = Field(default_factory=dict)
    currency: str = Field(default="", max_length=20)

    def cost(self, wells: float, stocks_ul: Mapping[str, float], plates: float = 1) -> float:
        """Give the cost of plates that together use so many wells, and so much of each stock."""
        reagents = sum(self.per_ul.get(name, 0.0) * ul for name, ul in stocks_ul.items())
        return self.per_plate * plates + self.per_well * wells + reagents


class Costs(Value):
    """A lab's prices, with the µL of each stock that one unit of dose in one well takes."""

    prices: Prices
    ul_per_dose: dict[str, float]

    def of_well(self, doses: Mapping[str, float]) -> float:
        """Give what one more well with these doses adds to the cost of a plate."""
        stocks_ul = {name: dose * self.ul_per_dose[name] for name, dose in doses.items()}
        return self.prices.cost(1, stocks_ul, plates=0)
