"""What a model carries in its checkpoint from one round to the next."""

import zlib

import numpy as np

from occamlab.campaign.schema import Campaign
from occamlab.inference.posterior import SampledPosterior
from occamlab.models.parameters import Parameters
from occamlab.numerics.batching import Floats
from occamlab.numerics.checkpoint import section_of, with_section

# Draws are kept up to so many numbers in all, but at least so many draws.
_MAX_NUMBERS, _MIN_DRAWS = 60_000, 1000


def with_posterior(checkpoint: bytes, posterior: SampledPosterior) -> bytes:
    """The checkpoint, with the draws that the sampler visited."""
    visited, parameters = posterior.estimate.visited, posterior.parameters
    most = max(_MAX_NUMBERS // max(visited.shape[1], 1), _MIN_DRAWS)
    table = parameters.from_normals(visited[:: len(visited) // most + 1].T)
    draws = {name: table[parameters.rows[name]] for name in parameters.unknown}
    likelihood = posterior.likelihood
    source = {"text": _digest(likelihood.campaign), "wells": len(likelihood.observations)}
    checkpoint = with_section(checkpoint, "posterior", draws)
    return with_section(checkpoint, "source", {key: np.array(n) for key, n in source.items()})


def carried_draws(checkpoint: bytes, parameters: Parameters) -> Floats | None:
    """The draws in a checkpoint as a table, if it has any."""
    draws = section_of(checkpoint, "posterior")
    return parameters.table(draws) if draws else None


def has_only_grown(checkpoint: bytes, campaign: Campaign, wells: int) -> bool:
    """Whether the campaign is the same and has more wells, so that its posterior should lie among
    the checkpoint's draws."""
    source = section_of(checkpoint, "source")
    return bool(source and source["text"] == _digest(campaign) and source["wells"] < wells)


def with_standing(checkpoint: bytes, is_hopeless: bool) -> bytes:
    """The checkpoint, saying whether its model is so far behind that it can be parked."""
    return with_section(checkpoint, "standing", {"hopeless": np.array(is_hopeless)})


def was_hopeless(checkpoint: bytes) -> bool:
    """What ``with_standing`` said."""
    return bool(section_of(checkpoint, "standing").get("hopeless", False))


def _digest(campaign: Campaign) -> int:
    return zlib.crc32(campaign.text.encode())
