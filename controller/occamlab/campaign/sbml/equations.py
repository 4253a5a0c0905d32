"""The rate equations that an SBML model stands for.

The rules are those of the SBML Level 3 Version 2 Core specification, sections 4.5 to 4.11. A
species' amount changes by Σ stoichiometry × kinetic law, times any conversion factor, and its
symbol means that amount divided by its compartment's size unless it has only substance units.
"""

from collections import Counter
from collections.abc import Collection, Mapping
from typing import Any

import libsbml

from occamlab.campaign.expressions import TIME, Expression, Operand
from occamlab.campaign.rate_equations import RateEquations
from occamlab.campaign.sbml import SbmlModel
from occamlab.campaign.sbml.documents import unsupported
from occamlab.campaign.sbml.mathml import RATE_OF, Formulas, symbol


def translate(model: Any, given: Collection[str], initial: Mapping[str, Expression]) -> SbmlModel:
    """The equations of a libSBML model; the other arguments are those of ``read_model``."""
    return _Translation(model, given, initial).result()


class _Translation:
    def __init__(
        self, model: Any, given: Collection[str], initial: Mapping[str, Expression]
    ) -> None:
        self._model, self._given = model, given
        self._formulas = Formulas(
            {function.getId(): function for function in model.getListOfFunctionDefinitions()}
        )
        self._call = self._formulas.call
        self._start: dict[str, Operand] = {}
        self._definitions: dict[str, Operand] = {}
        self._rates: dict[str, Operand] = {}
        self._concentrations: dict[str, Operand] = {}
        self._amounts: dict[str, Operand] = {}
        self._changes: dict[str, Operand] = {}
        self._reactions = list(model.getListOfReactions())
        references = [
            reference
            for reaction in self._reactions
            for reference in (*reaction.getListOfReactants(), *reaction.getListOfProducts())
        ]
        quantities = [
            *model.getListOfCompartments(),
            *model.getListOfSpecies(),
            *model.getListOfParameters(),
            *(reference for reference in references if reference.isSetId()),
        ]
        self._quantities = {symbol(element.getId()) for element in quantities}
        counts = Counter(element.getId() for element in (*quantities, *self._reactions))
        if twice := [name for name, count in counts.items() if count > 1]:
            raise ValueError(f"two things are called {twice[0]}; rename one")
        self._initial = {name: formula for name, formula in initial.items() if name in counts}
        self._local_counts = Counter(
            name for reaction in self._reactions for name in _locals(reaction)
        )

    def result(self) -> SbmlModel:
        self._read_values()
        self._read_rules()
        for reaction in self._reactions:
            self._read_reaction(reaction)
        for name in (*self._given, *self._initial):
            if name in self._definitions:
                raise ValueError(
                    f"{name} follows from a rule or a kinetic law, so it cannot be set; rename it "
                    "in the campaign, or set what it depends on"
                )
        for species in self._model.getListOfSpecies():
            self._read_species(species)
        if self._changes:
            raise ValueError(f"a reaction names {min(self._changes)}, which is not a species")
        for name in self._quantities - self._definitions.keys():
            self._definitions[RATE_OF + name] = self._rates.get(name, 0.0)

        start, definitions, rates, concentrations, amounts = (
            {name: Expression.of(value) for name, value in table.items()}
            for table in (
                *(self._start, dict(sorted(self._definitions.items())), self._rates),
                *(self._concentrations, self._amounts),
            )
        )
        definitions |= self._formulas.definitions
        equations = RateEquations.of(start | self._initial, definitions, rates, self._given)
        formulas = [*definitions.values(), *start.values(), *rates.values()]
        known = {*equations.start, *self._given, TIME}
        for name in sorted(set(rates).union(*(formula.names for formula in formulas)) - known):
            if name.startswith(RATE_OF):
                raise unsupported("rateOf on a quantity that follows from a rule")
            raise ValueError(f"{name} has no value; give it one in the model, or a prior")
        return SbmlModel(equations, concentrations, amounts, _time_unit_s(self._model))

    def _read_values(self) -> None:
        for compartment in self._model.getListOfCompartments():
            size = compartment.getSize() if compartment.isSetSize() else 1.0
            self._start[symbol(compartment.getId())] = size
        for parameter in self._model.getListOfParameters():
            if parameter.isSetValue():
                self._start[symbol(parameter.getId())] = parameter.getValue()

    def _read_rules(self) -> None:
        """Rules and initial assignments, which take precedence over the values of attributes."""
        for assignment in (
            *self._model.getListOfInitialAssignments(),
            *self._model.getListOfRules(),
        ):
            is_rule = isinstance(assignment, libsbml.Rule)
            name = symbol(assignment.getVariable() if is_rule else assignment.getSymbol())
            if name not in self._quantities:
                raise ValueError(f"a rule or an assignment sets {name}, which the model lacks")
            if name in self._definitions or name in self._rates:
                raise ValueError(f"{name} has two rules; take one out")
            if not assignment.isSetMath():
                continue
            value = self._formulas.translate(assignment.getMath())
            if not is_rule:
                self._start[name] = value
            elif assignment.isRate():
                self._rates[name] = value
            else:
                self._definitions[name] = value
                self._start.pop(name, None)

    def _read_reaction(self, reaction: Any) -> None:
        name = symbol(reaction.getId())
        local = {
            local_name: self._local_value(name, parameter)
            for local_name, parameter in _locals(reaction).items()
        }
        self._definitions[name] = self._formulas.translate(
            reaction.getKineticLaw().getMath(), local
        )
        for operation, references in (
            ("subtract", reaction.getListOfReactants()),
            ("add", reaction.getListOfProducts()),
        ):
            for reference in references:
                species = symbol(reference.getSpecies())
                change = self._call("multiply", self._stoichiometry(reference), name)
                self._changes[species] = self._call(
                    operation, self._changes.get(species, 0.0), change
                )

    def _local_value(self, reaction: str, parameter: Any) -> Operand:
        """A local parameter is set from outside as REACTION_NAME, or by its name if unique."""
        name = parameter.getId()
        outside = [
            candidate
            for candidate in (f"{reaction}_{name}", name)
            if candidate not in self._quantities
        ]
        found = next((candidate for candidate in outside if candidate in self._given), None)
        if found == name and self._local_counts[name] > 1:
            raise ValueError(
                f"several reactions have a local parameter {name}; set each as in {reaction}_{name}"
            )
        if found is None and not parameter.isSetValue():
            raise ValueError(f"{name} in {reaction} has no value; give it one, or a prior")
        return found or parameter.getValue()

    def _stoichiometry(self, reference: Any) -> Operand:
        if reference.isSetStoichiometryMath():
            return self._formulas.translate(reference.getStoichiometryMath().getMath())
        is_set = reference.isSetStoichiometry()
        value = reference.getStoichiometry() / reference.getDenominator() if is_set else 1.0
        if not reference.isSetId():
            return value
        name = symbol(reference.getId())
        if name not in self._definitions:
            self._start.setdefault(name, value)
        return name

    def _read_species(self, species: Any) -> None:
        name, call = symbol(species.getId()), self._call
        compartment = self._model.getCompartment(species.getCompartment())
        if compartment is None:
            raise ValueError(f"{name} is in {species.getCompartment()}, which is not a compartment")
        has_size = compartment.getSpatialDimensionsAsDouble() != 0
        size: Operand = symbol(compartment.getId()) if has_size else 1.0
        is_amount = species.getHasOnlySubstanceUnits() or not has_size
        self._amounts[species.getId()] = name if is_amount else call("multiply", name, size)
        self._concentrations[species.getId()] = call("divide", name, size) if is_amount else name

        if name not in self._start and name not in self._definitions:
            self._start[name] = self._starting_level(species, size, is_amount)
        change = self._changes.pop(name, None)
        if species.getBoundaryCondition() or species.getConstant():
            change = None
        if name in self._definitions or name in self._rates:
            if change is not None:
                raise ValueError(
                    f"{name} has both a rule and reactions; make it a boundary species"
                )
            return
        factor = species.getConversionFactor() or self._model.getConversionFactor()
        if change is not None and factor:
            change = call("multiply", change, symbol(factor))

        state = name
        if not is_amount and (size in self._definitions or size in self._rates):
            # The state is the concentration that the amount would have at the starting size.
            state, first_size = f"undiluted {name}", f"first {size}"
            self._start |= {state: name, first_size: size}
            self._definitions[name] = call("divide", call("multiply", state, first_size), size)
            size = first_size
        if change is not None:
            self._rates[state] = change if is_amount else call("divide", change, size)

    def _starting_level(self, species: Any, size: Operand, is_amount: bool) -> Operand:
        if species.isSetInitialAmount():
            amount = species.getInitialAmount()
            return amount if is_amount else self._call("divide", amount, size)
        if species.isSetInitialConcentration():
            level = species.getInitialConcentration()
            return self._call("multiply", level, size) if is_amount else level
        return 0.0


def _locals(reaction: Any) -> dict[str, Any]:
    law = reaction.getKineticLaw()
    parameters = (*law.getListOfParameters(), *law.getListOfLocalParameters())
    return {parameter.getId(): parameter for parameter in parameters}


def _time_unit_s(model: Any) -> float | None:
    """The seconds in the unit of time that the model names or redefines, if it does."""
    name = model.getTimeUnits() if model.getLevel() > 2 else "time"
    definition = model.getUnitDefinition(name)
    if definition is None:
        return 1.0 if name == "second" else None
    match list(definition.getListOfUnits()):
        case [unit] if unit.isSecond() and unit.getExponentAsDouble() == 1:
            return unit.getMultiplier() * 10.0 ** unit.getScale()
    return None
