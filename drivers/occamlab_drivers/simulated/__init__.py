"""A bench that exists only in software: handler, incubator, reader and clock."""

from occamlab_drivers.simulated.bench import SimulatedBench
from occamlab_drivers.simulated.cells import Cells, Respond, Sample, Truth
from occamlab_drivers.simulated.clock import VirtualClock
from occamlab_drivers.simulated.settings import BenchSettings

__all__ = ["BenchSettings", "Cells", "Respond", "Sample", "SimulatedBench", "Truth", "VirtualClock"]
