"""The evidence from only those plates that were read after the models were last changed.

A model or a prior that was chosen to suit some plates is flattered by them. The plates that came
later are a fair test: p(later | earlier, model) = Z(all) / Z(earlier), both under the new text.
"""

import hashlib
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from occamlab.data.observations import Observation
from occamlab.inference.results import Analysis, format_bayes_factor
from occamlab.store import queries, texts
from occamlab.store.database import Transaction
from occamlab.store.summary import LaterEvidence
from occamlab.store.tables import CampaignRow, Document


@dataclass(frozen=True)
class Split:
    """A campaign's wells, parted at the amendment numbered ``since``.

    ``known`` is what the revision before stored, so that unchanged wells are not analysed again.
    """

    since: int
    earlier: Sequence[Observation]
    later: Sequence[Observation]
    known: Document

    def evidence(
        self, whole: Analysis, analyze: Callable[[Sequence[Observation]], Analysis]
    ) -> Document:
        """What a revision stores: the evidence of the later wells, and that of the earlier ones."""
        simulators = [m.learning.simulator_sha256 for m in whole.models.values() if m.learning]
        key = "\n".join([*simulators, *(well.model_dump_json() for well in self.earlier)])
        digest = hashlib.sha256(key.encode()).hexdigest()
        if self.known.get("digest") == digest:
            earlier = self.known["earlier"]
        else:
            models = (analyze(self.earlier) if self.later else whole).models
            earlier = {
                name: (model.log_evidence, model.log_evidence_se, model.converged)
                for name, model in models.items()
            }
        alone = LaterEvidence(
            since=self.since,
            plates=tuple(dict.fromkeys(well.plate for well in self.later)),
            wells=len(self.later),
            converged=all(e[2] and whole.models[name].converged for name, e in earlier.items()),
            log_evidence={n: m.log_evidence - earlier[n][0] for n, m in whole.models.items()},
            log_evidence_se={
                n: math.hypot(m.log_evidence_se, earlier[n][1]) for n, m in whole.models.items()
            },
        )
        found = alone.model_dump(mode="json") if self.later else None
        return {"digest": digest, "earlier": earlier, "evidence": found}


def split_wells(db: Transaction, row: CampaignRow, wells: Sequence[Observation]) -> Split | None:
    """Part the wells at the last change of a model after the data, if there was one."""
    if (version := texts.last_after_data(db, row.id)) is None:
        return None
    before = [r for r in queries.revisions(db, row.id) if r.text_version == row.text_version]
    # Nothing says when a table was measured, so it may have been seen before the amendment.
    seen = {*version.plates_seen, *(p.name for p in queries.plates(db, row.id) if not p.round)}
    return Split(
        version.version,
        [well for well in wells if well.plate in seen],
        [well for well in wells if well.plate not in seen],
        (before[-1].later if before else None) or {},
    )


def after_data_warnings(
    db: Transaction, row: CampaignRow, analysis: Analysis, later: Document | None
) -> Iterator[str]:
    """A warning that models were chosen after the data, with what the later plates say alone."""
    if not (names := texts.chosen_after_data(db, row.id, analysis.models)):
        return
    warning = f"The equations, priors or noise of {', '.join(names)} were chosen after seeing data."
    best, rivals = analysis.best_model, [n for n in analysis.models if n != analysis.best_model]
    if not (later and later["evidence"]):
        yield f"{warning} No plate has been read since, so that choice is untested."
    elif rivals:
        alone = LaterEvidence.model_validate(later["evidence"])
        rival = max(rivals, key=alone.log_evidence.__getitem__)
        factor = format_bayes_factor(alone.log_bayes_factor(best, rival)[0])
        doubt = "" if alone.converged else ", though that estimate has not converged"
        size = f"{alone.wells} {queries.campaign_of(row).counted}"
        yield (
            f"{warning} On the {size} read since then, the Bayes factor for {best} "
            f"over {rival} is {factor}{doubt}."
        )
    else:
        yield warning
