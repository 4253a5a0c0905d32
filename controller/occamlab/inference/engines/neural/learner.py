"""A model's simulations and networks, which last from one round to the next."""

from dataclasses import replace

import numpy as np

from occamlab.inference.engines.neural import training
from occamlab.inference.engines.neural.simulations import (
    Simulations,
    is_stochastic,
    simulate,
    time_range,
)
from occamlab.inference.engines.request import Request
from occamlab.models.parameters import noise_name
from occamlab.models.registry import build_model, fingerprint
from occamlab.models.simulator.emulator import Emulator, load_emulator, readouts_in
from occamlab.numerics.batching import Floats
from occamlab.numerics.checkpoint import section_of, with_section

_COMPONENTS = 3
# Training steps for each simulation of a batch: at the start, and in a refinement.
_FIRST_STEPS, _LATER_STEPS = 1.0, 0.75
_FEWEST_STEPS = 1000
# The first batch, from the priors, is always kept; and then this many of the latest.
_BATCHES_KEPT = 4
# The share of a reading's noise below which the networks need not resolve the signal.
_BLUR = 0.1


class Learner:
    """One simulator's training set and networks, taken up from its checkpoint if it has one."""

    def __init__(self, request: Request) -> None:
        self._request = request
        self._readouts = request.campaign.readouts or ("",)
        self._batch = request.campaign.neural.simulations
        self.simulator = build_model(request.campaign, request.name, request.cluster)
        self.sha256 = fingerprint(request.campaign, request.name)
        self.notes: list[str] = []
        kept = section_of(request.checkpoint, "simulations")
        emulator = load_emulator(request.campaign, request.name, request.checkpoint)
        if emulator and kept.pop("sha256") == self.sha256:
            self.emulator, self.made = emulator, Simulations(**kept)
            return
        if emulator:
            self.notes.append("The simulator has changed, so its likelihood was learnt afresh.")
        self._start()

    def _start(self) -> None:
        request, campaign = self._request, self._request.campaign
        request.say(f"learning a likelihood from {self._batch} simulations")
        normals = request.rng.standard_normal((self._batch, len(request.parameters.unknown)))
        self.made = simulate(request, self.simulator, normals)
        knees = [self._knee(normals, index) for index in range(len(self._readouts))]
        blank = Emulator(campaign, request.name, np.array(knees), time_range(request), [])
        first = self.made[:1]
        layers = training.new_layers(
            blank.features(first.parameters[:, None], first.inputs).shape[-1],
            _COMPONENTS if is_stochastic(request, self.simulator, self.made) else 1,
            campaign.neural.networks,
            request.rng,
        )
        self.emulator = replace(blank, layers=layers)
        self._train(normals, _FIRST_STEPS)

    def refine(self, normals: Floats) -> None:
        """Simulate at these parameters too, and train on."""
        later = self.made[self._batch :] + simulate(self._request, self.simulator, normals)
        self.made = self.made[: self._batch] + later[-_BATCHES_KEPT * self._batch :]
        self._train(normals, _LATER_STEPS)

    def checkpoint(self) -> bytes:
        """The simulations, the simulator's code and the networks, for the next round."""
        simulations = {**vars(self.made), "sha256": np.array(self.sha256)}
        checkpoint = with_section(self._request.checkpoint, "simulations", simulations)
        checkpoint = with_section(
            checkpoint, "simulator", {"code": np.array(self.simulator.code or "")}
        )
        return with_section(checkpoint, "emulator", self.emulator.arrays())

    def _train(self, normals: Floats, steps: float) -> None:
        signals, knee = self.made.signals, self.emulator.knee_at(self.made.inputs)
        indices = readouts_in(self._request.campaign, self.made.inputs)
        sigma, background = (
            np.array([self._least(normals, name, readout, 0.5) for readout in self._readouts])[
                indices
            ]
            for name in ("sigma", "background")
        )
        on_log_scale = self._request.campaign.noise.on_log_scale
        noise = sigma * (np.abs(signals) + background) if on_log_scale else sigma
        blur = _BLUR * noise / np.hypot(signals, knee) + 1e-5
        count = round(steps * max(self._batch, _FEWEST_STEPS))
        self.emulator = training.train(self.emulator, self.made, blur, count, self._request.rng)

    def _knee(self, normals: Floats, readout: int) -> float:
        """Chosen so that the networks' scale is close to the noise's, linear or logarithmic."""
        is_own = readouts_in(self._request.campaign, self.made.inputs) == readout
        sizes = np.abs(self.made.signals[is_own & (self.made.signals != 0)])
        if not sizes.size:
            return 1.0
        if not self._request.campaign.noise.on_log_scale:
            return float(np.quantile(sizes, 0.75))
        background = self._least(normals, "background", self._readouts[readout], 0.25)
        return max(background, float(np.quantile(sizes, 0.002)))

    def _least(self, normals: Floats, setting: str, readout: str, level: float) -> float:
        """A quantile of a readout's noise setting, on the cell line where it is smallest."""
        campaign, parameters = self._request.campaign, self._request.parameters
        lines = campaign.cell_lines or [""]
        names = {noise_name(campaign, setting, line, readout) for line in lines}
        rows = parameters.from_normals(normals.T)[[parameters.rows[name] for name in names]]
        return float(np.quantile(np.abs(rows), level, axis=1).min())
