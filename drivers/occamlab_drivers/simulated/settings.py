"""How imperfect the simulated bench is."""

from typing import Literal

from pydantic import Field

from occamlab_protocols.values import Value


class BenchSettings(Value):
    """``pipetting_error`` scales the errors of an OT-2's pipettes; zero makes them exact.

    An outlier well reads ``outlier_fold`` times too high or too low.
    """

    pipetting_error: float = Field(1.0, ge=0)
    noise: Literal["lognormal", "normal"] = "lognormal"
    sigma: float = Field(0.1, ge=0)
    plate_sd: float = Field(0.0, ge=0)
    outlier_share: float = Field(0.0, ge=0, le=1)
    outlier_fold: float = Field(3.0, ge=1)
    saturation: float | None = Field(None, gt=0)
    transfer_seconds: float = Field(10.0, ge=0)
    channel: str = "signal"
