"""From the table of a kinetic model to its specification, with every name accounted for."""

from collections.abc import Callable, Iterator

from occamlab.campaign.expressions import TIME, Expression
from occamlab.campaign.mass_action import RateReaction, mass_action
from occamlab.campaign.model_specs import KineticSpec, ModelTable, signals_by_place
from occamlab.campaign.rate_equations import RateEquations
from occamlab.campaign.scope import Fault, Scope
from occamlab.errors import suggest

# The keys that only a kinetic model has, besides those that give its equations.
KINETIC_SETTINGS = frozenset(
    {"initial", "dead_time", "preequilibrate", "steady_state", "tolerance", "max_steps"}
)


def is_kinetic(table: ModelTable) -> bool:
    """Whether a model's table gives rate equations, in any of the four ways."""
    reacts = any(isinstance(reaction, RateReaction) for reaction in table.reactions)
    return reacts or bool(table.model_fields_set & {"rates", "sbml", "antimony"})


def read_kinetic_model(
    table: ModelTable, scope: Scope, read_file: Callable[[str], str], faults: list[Fault]
) -> KineticSpec | None:
    """The model's specification; or None, with what is wrong added to ``faults``.

    ``read_file`` gives the text of a model file, and raises ValueError if it cannot.
    """
    if clashes := list(_key_problems(table)):
        faults.extend(clashes)
        return None
    given = scope.factors | scope.all_constants | table.priors.keys()
    key = next((key for key in ("sbml", "antimony") if key in table.model_fields_set), None)
    time_unit_s = None
    try:
        if key:
            from occamlab.campaign.sbml import read_model

            faults.extend(scope.clashes(table.priors, (), key))
            text = table.antimony if table.sbml is None else read_file(table.sbml)
            model = read_model(text or "", given, table.initial)
            equations, time_unit_s = model.equations, model.time_unit_s
        else:
            equations = _written_equations(table, scope, given, faults)
    except ValueError as error:
        file = f"{table.sbml}: " if table.sbml else ""
        faults.append(((key or "initial",), f"{file}{error}"))
        return None

    absent = scope.factors if table.preequilibrate is True else table.preequilibrate or ()
    spec = KineticSpec(
        signal=table.signal or {},
        priors=table.priors,
        equations=equations,
        dead_time=table.dead_time,
        absent_at_rest=tuple(sorted(absent)),
        steady_state=table.steady_state,
        tolerance=table.tolerance,
        max_steps=table.max_steps,
        time_unit_s=time_unit_s,
        prior_weight=table.prior_weight,
    )
    faults.extend(_name_problems(table, spec, scope, key))
    faults.extend(_setting_problems(table, spec, scope, given))
    return spec if table.signal else None


def _key_problems(table: ModelTable) -> Iterator[Fault]:
    keys = table.model_fields_set
    for key in sorted(keys & {"totals", "bmp"}):
        why = (
            "belongs to a model at equilibrium, and this one has rate equations; give starting "
            'levels in `initial`, or write every reaction as "X + Y <-> Z : K"'
        )
        yield (key,), why
    if source := next((key for key in ("sbml", "antimony") if key in keys), None):
        for key in sorted(keys & {"antimony", "rates", "reactions", "depleted"} - {source}):
            yield (key,), f"does not go with `{source}`; take one out"
    elif not table.rates and not table.reactions:
        yield ("rates",), 'is empty; give each state its rate, as in rates = { P = "-k * P" }'
    if table.antimony and table.antimony.strip().lower().endswith((".ant", ".txt", ".xml")):
        yield ("antimony",), 'takes the text of a model; name a file with sbml = "FILE"'
    for index, reaction in enumerate(table.reactions):
        if not isinstance(reaction, RateReaction):
            why = (
                "has one constant, but with rate equations a reversible reaction needs two; "
                'write it as "A + B <-> C : kon, koff"'
            )
            yield ("reactions", index), why


def _written_equations(
    table: ModelTable, scope: Scope, given: frozenset[str], faults: list[Fault]
) -> RateEquations:
    """The equations that ``rates`` and ``reactions`` give."""
    reactions = [reaction for reaction in table.reactions if isinstance(reaction, RateReaction)]
    definitions, reacting = mass_action(reactions, scope.factors.difference(table.depleted))
    rates = reacting | table.rates
    states = rates.keys() - scope.factors
    faults.extend(scope.clashes(table.priors, states, "rates" if table.rates else "reactions"))
    for name in sorted(reacting.keys() & table.rates.keys()):
        faults.append((("rates", name), "already changes by `reactions`; add a reaction instead"))
    faults.extend(scope.depletion_problems(table.depleted, reacting))

    made = {
        name
        for reaction in reactions
        for name in (reaction.species if reaction.constants[1:] else reaction.products)
    }
    for name in sorted(reacting.keys() - made - given - table.initial.keys()):
        hint = suggest(name, made | given) or "; give its level in `initial`"
        faults.append((("reactions",), f"{name} starts at 0 and no reaction makes it{hint}"))

    initial = dict.fromkeys(rates, Expression("0")) | {
        name: level for name, level in table.initial.items() if name in rates
    }
    constants = [constant for reaction in reactions for constant in reaction.constants]
    never_negative = [*constants, *map(Expression, reacting)]
    return RateEquations.of(initial, definitions, rates, given, never_negative)


def _name_problems(
    table: ModelTable, spec: KineticSpec, scope: Scope, source: str | None
) -> Iterator[Fault]:
    equations = spec.equations
    defined = {*table.priors, *equations.start}
    formulas = [
        *signals_by_place(table.signal),
        *((("rates", name), rate) for name, rate in table.rates.items()),
        *((("initial", name), level) for name, level in table.initial.items()),
        *([(("dead_time",), table.dead_time)] if table.dead_time else []),
        *(
            (("reactions", index), constant)
            for index, reaction in enumerate(table.reactions)
            if isinstance(reaction, RateReaction)
            for constant in reaction.constants
        ),
    ]
    for keys, formula in formulas:
        yield from ((keys, why) for why in scope.undefined(formula.names, defined))
    if source:
        inside = spec.used_names.difference(*(formula.names for _, formula in formulas))
        yield from (((source,), why) for why in scope.undefined(inside, defined))


def _setting_problems(
    table: ModelTable, spec: KineticSpec, scope: Scope, given: frozenset[str]
) -> Iterator[Fault]:
    equations = spec.equations
    for name in table.initial:
        if name in given:
            yield ("initial", name), "is already set by a factor, constant or prior of that name"
        elif name not in equations.start:
            hint = suggest(name, equations.rates) or "; give it a rate, or mend its spelling"
            yield ("initial", name), f"is not a state of this model{hint}"
    for name in spec.absent_at_rest:
        if name not in scope.factors:
            yield ("preequilibrate",), f"{name} is not a factor{suggest(name, scope.factors)}"
    if table.signal is None:
        yield ("signal",), "is missing; add it"
    if not spec.steady_state and not scope.timed:
        why = (
            "has rate equations, so the campaign needs a [time] table; add one, or read the "
            "model at rest with steady_state = true"
        )
        yield (), why
    if spec.steady_state and spec.dead_time:
        yield ("dead_time",), "does not go with `steady_state`; take one out"
    if spec.steady_state and TIME in spec.used_names:
        yield ("steady_state",), "the model depends on time, so it has no steady state to read"
