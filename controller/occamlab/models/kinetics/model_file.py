"""One run of an SBML or Antimony model by itself, outside any campaign."""

from collections.abc import Mapping, Sequence

import numpy as np

from occamlab.campaign.expressions import Expression
from occamlab.campaign.model_specs import KineticSpec
from occamlab.campaign.sbml import read_model
from occamlab.errors import suggest
from occamlab.models.kinetics.dynamics import Dynamics
from occamlab.numerics.batching import Floats
from occamlab.numerics.ode.kernel import FAILED, UNDEFINED

# One trajectory can afford far more care than each of a sampler's millions.
_TOLERANCE, _MAX_STEPS = 1e-8, 500_000


def run_model_file(
    text: str,
    times: Floats,
    *,
    amounts: bool,
    variables: Sequence[str],
    values: Mapping[str, float],
) -> dict[str, Floats]:
    """By name, each species' concentration or amount at the sorted ``times``, (N,).

    ``variables`` chooses the quantities, which for a model without species are by default all that
    it has. ``values`` replaces starting values. Raises ValueError if the model cannot be read or
    solved.
    """
    model = read_model(text, values.keys())
    equations = model.equations
    species = model.amounts if amounts else model.concentrations
    known = {name for name in (*equations.start, *values) if name.isidentifier()}
    shown = variables or species or sorted(known)
    columns = {name: species.get(name, Expression.of(name)) for name in shown}
    used = equations.reached_from([*equations.start, *equations.rates, *species])
    for name in (*(columns.keys() - species.keys() - known), *(values.keys() - used)):
        hint = suggest(name, known - {name}) or "; mend its spelling"
        raise ValueError(f"the model neither computes nor uses {name}{hint}")
    if not columns:
        raise ValueError("the model holds no species or other quantity")

    dynamics = Dynamics(KineticSpec(columns, {}, equations, _TOLERANCE, _MAX_STEPS))
    states, outcomes = dynamics.states(values, times, np.array([0, len(times)]))
    if outcomes.item() == UNDEFINED:
        raise ValueError("a rate or a level is not a finite number; look for a division by zero")
    if outcomes.item() == FAILED:
        raise ValueError(
            f"the solver could not reach time {times[-1]:g}; a level may grow without bound, or a "
            "rate may cease to be a number; try a shorter run"
        )
    signals = dynamics.signals(values, states[:, 0], times)
    return {
        name: np.broadcast_to(signal, (len(times), 1))[:, 0]
        for name, signal in zip(columns, signals, strict=True)
    }
