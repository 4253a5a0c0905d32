"""A bench that exists only in software: handler, incubator, reader and clock."""

from occamlab_drivers.simulated.bench import Respond, SimulatedBench
from occamlab_drivers.simulated.clock import VirtualClock
from occamlab_drivers.simulated.settings import BenchSettings

__all__ = ["BenchSettings", "Respond", "SimulatedBench", "VirtualClock"]
