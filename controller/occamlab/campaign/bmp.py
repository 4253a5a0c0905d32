"""The BMP one-step and two-step families, written out for any ligands and receptors."""

from itertools import product

from occamlab.campaign.expressions import Expression
from occamlab.campaign.model_specs import BmpShorthand, ModelTable
from occamlab.campaign.priors import Prior
from occamlab.campaign.reactions import parse_reaction


def expand(table: ModelTable, bmp: BmpShorthand) -> ModelTable:
    """The table with its shorthand written out. What the table gives itself takes precedence."""
    reactions: list[str] = []
    affinities: dict[str, Prior | float] = {}
    efficiencies: dict[str, Prior | float] = {}
    terms = []
    for ligand, first in product(dict.fromkeys(bmp.ligands), bmp.type1):
        pair = f"{ligand}_{first}"
        bound = f"{ligand} + {first}"
        if bmp.mechanism == "twostep":
            reactions.append(f"{bound} <-> D_{pair} : K_{pair}")
            affinities[f"K_{pair}"] = bmp.affinity
            bound = f"D_{pair}"
        for second in bmp.type2:
            trimer = f"{pair}_{second}"
            reactions.append(f"{bound} + {second} <-> T_{trimer} : K_{trimer}")
            affinities[f"K_{trimer}"] = bmp.affinity
            efficiencies[f"e_{trimer}"] = bmp.efficiency
            terms.append(f"e_{trimer} * T_{trimer}")
    return table.model_copy(
        update={
            "signal": table.signal or Expression(" + ".join(terms)),
            "priors": affinities | efficiencies | table.priors,
            "reactions": (*map(parse_reaction, reactions), *table.reactions),
            "totals": bmp.type1 | bmp.type2 | table.totals,
        }
    )
