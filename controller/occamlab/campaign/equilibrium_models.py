"""From the table of a formula or a binding network to its specification."""

from collections.abc import Iterator, Sequence

from occamlab.campaign import bmp
from occamlab.campaign.expressions import Expression
from occamlab.campaign.model_specs import EquilibriumSpec, ModelTable, signals_by_place
from occamlab.campaign.reactions import Reaction, form_complexes
from occamlab.campaign.scope import Fault, Scope


def read_equilibrium_model(
    table: ModelTable, scope: Scope, faults: list[Fault]
) -> EquilibriumSpec | None:
    """The model's specification, if it can be made. What is wrong is added to ``faults``."""
    if table.bmp:
        if strangers := [ligand for ligand in table.bmp.ligands if ligand not in scope.factors]:
            message = f"{', '.join(strangers)} must be among the [factors]"
            faults.append((("bmp", "ligands"), message))
            return None
        table = bmp.expand(table, table.bmp)
    reactions = tuple(reaction for reaction in table.reactions if isinstance(reaction, Reaction))
    faults.extend(_name_problems(table, reactions, scope))

    totals = table.totals | {f: Expression(f) for f in table.depleted if f in scope.factors}
    try:
        complexes = form_complexes(reactions, scope.factors | totals.keys())
    except ValueError as error:
        faults.append((("reactions",), str(error)))
        return None
    if table.signal is None:
        faults.append((("signal",), "is missing; add it"))
        return None
    return EquilibriumSpec(
        table.signal, table.priors, reactions, totals, complexes, table.prior_weight
    )


def _name_problems(
    table: ModelTable, reactions: Sequence[Reaction], scope: Scope
) -> Iterator[Fault]:
    reacting = {name for reaction in reactions for name in reaction.change}
    species = (reacting | table.totals.keys()) - scope.factors
    yield from scope.clashes(table.priors, species, "reactions")
    for name in sorted(table.totals.keys() & scope.factors):
        yield ("totals", name), "a factor's total is its dose; list it in `depleted` instead"
    yield from scope.depletion_problems(table.depleted, reacting)

    defined = species | table.priors.keys()
    for keys, formula in [
        *signals_by_place(table.signal),
        *((("totals", name), total) for name, total in table.totals.items()),
        *((("reactions", i), reaction.constant) for i, reaction in enumerate(reactions)),
    ]:
        yield from ((keys, why) for why in scope.undefined(formula.names, defined))
        if keys[0] != "signal":
            for name in sorted(formula.names & species - scope.all_constants - set(table.priors)):
                yield keys, f"the level of {name} can stand only in `signal`"
