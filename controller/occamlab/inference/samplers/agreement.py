"""What several attempts at one evidence say together. None is ever simply preferred."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from occamlab.inference.results import Attempt

# In nats. With a larger error the replicates do not agree, and the error itself is unsure.
MAX_ERROR = 1.0
# In standard errors: how far apart the last two attempts may be, and how far above them any other.
_AGREEING, _CONTRADICTING = 3.0, 5.0
# In nats. A gap that is smaller than this is rounding, where the errors are zero.
_NEGLIGIBLE = 1e-6


@dataclass(frozen=True)
class Consensus:
    """The log evidence, its standard error, and whether the attempts agree on it."""

    log_evidence: float
    standard_error: float
    converged: bool


def consensus(attempts: Sequence[Attempt]) -> Consensus:
    """Pool the last two attempts, and hold them to all the others.

    An attempt that is too low has missed a part of the posterior, which later ones may find. But
    each is unbiased, so by Markov's inequality one is seldom much too high. An earlier attempt that
    stands clearly above the last two therefore contradicts them, however well they agree.
    """
    last = attempts[-1]
    if len(attempts) < 2:
        return Consensus(last.estimate, last.standard_error, False)
    before = attempts[-2]
    joint_error = math.hypot(before.standard_error, last.standard_error) + _NEGLIGIBLE
    gap = abs(before.estimate - last.estimate)
    # An estimate that is too low has too small an error, so none counts for more than its effort.
    share = min(
        (last.standard_error / joint_error) ** 2,
        before.evaluations / (before.evaluations + last.evaluations),
    )
    value = last.estimate + share * (before.estimate - last.estimate)
    error = math.hypot(share * before.standard_error, (1 - share) * last.standard_error)
    error *= max(gap / joint_error, 1)
    conflicts = [gap] if gap > _AGREEING * joint_error else []
    conflicts += (
        excess
        for attempt in attempts
        if (excess := attempt.estimate - value)
        > _CONTRADICTING * math.hypot(attempt.standard_error, error) + _NEGLIGIBLE
    )
    return Consensus(value, max([error, *conflicts]), not conflicts and error <= MAX_ERROR)
