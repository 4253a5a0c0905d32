"""Neural likelihood estimation through sbi, for a whole ensemble of mixture networks at once."""

from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
import torch
from sbi.neural_nets.estimators import ConditionalDensityEstimator
from torch import Tensor

from occamlab.inference.engines.neural.simulations import WELLS_A_CALL, Simulations
from occamlab.inference.engines.neural.torch_state import likelihood_trainer, seeded, tensor
from occamlab.models.simulator.emulator import Emulator
from occamlab.models.simulator.layers import Layers, forward
from occamlab.numerics.batching import Floats

_HIDDEN = (48, 48, 48)
# sbi fetches examples one by one, so several calls make one example. Validation then holds whole
# calls, whose parameters the networks have not seen.
_CALLS_AN_EXAMPLE, _EXAMPLES_A_BATCH = 4, 6
# Shares of the steps, and the learning rate in each.
_PHASES = ((0.45, 8e-3), (0.25, 3e-3), (0.15, 8e-4), (0.15, 2e-4))
# A component with no share of the signals is not trained, and may lie anywhere. A model that is far
# from the data would live on such strays, so with this small weight each also fits all the signals.
_TETHER = 1e-3


def new_layers(features: int, components: int, networks: int, rng: np.random.Generator) -> Layers:
    """Random starting weights and biases for an ensemble of mixture density networks."""
    layers = [
        (
            rng.normal(0, 1.2 / np.sqrt(inputs), (networks, inputs, outputs)).astype(np.float32),
            rng.normal(0, 0.3, (networks, 1, outputs)).astype(np.float32),
        )
        for inputs, outputs in pairwise([features, *_HIDDEN, 3 * components])
    ]
    return [*layers[:-1], (0.1 * layers[-1][0], layers[-1][1])]


def train(
    emulator: Emulator, made: Simulations, blur: Floats, steps: int, rng: np.random.Generator
) -> Emulator:
    """The emulator after about ``steps`` more steps.

    ``blur`` is a spread for each signal, on the networks' scale, too small for a reading to show.
    Without it they would perfect the easy conditions, such as no dose, and neglect the others.
    """
    features = emulator.features(made.parameters[:, None], made.inputs)
    conditions = np.concatenate([features, blur[:, :, None]], axis=2).transpose(1, 0, 2)
    levels = np.arcsinh(made.signals / emulator.knee_at(made.inputs)).T
    examples = len(made) // _CALLS_AN_EXAMPLE
    theta, x = (
        tensor(array[: examples * _CALLS_AN_EXAMPLE].reshape(examples, -1))
        for array in (conditions, levels)
    )
    with seeded(rng):
        ensemble = _Ensemble(emulator.layers, x.shape[1:], theta.shape[1:])
        trainer = likelihood_trainer(lambda *_: ensemble).append_simulations(theta, x)
        epochs = 0
        for share, rate in _PHASES:
            resume = epochs > 0
            if resume:
                trainer.optimizer.param_groups[0]["lr"] = rate
            epochs += max(round(share * steps * _EXAMPLES_A_BATCH / examples), 1)
            trainer.train(
                training_batch_size=_EXAMPLES_A_BATCH,
                learning_rate=rate,
                stop_after_epochs=epochs + 1,
                max_num_epochs=epochs - 1,
                resume_training=resume,
            )
    return replace(
        emulator, layers=[(w.numpy(force=True), b.numpy(force=True)) for w, b in ensemble.layers]
    )


class _Ensemble(ConditionalDensityEstimator):  # type: ignore[misc]
    """Wells are independent given the parameters, so one small network serves them all."""

    def __init__(self, layers: Layers, input_shape: torch.Size, condition_shape: torch.Size):
        arrays = [tensor(array) for layer in layers for array in layer]
        # As one vector, the weights cost the optimiser a single pass.
        weights = torch.nn.ParameterList([torch.cat([array.ravel() for array in arrays])])
        super().__init__(weights, input_shape, condition_shape)
        self._shapes = [array.shape for array in arrays]

    @property
    def layers(self) -> Layers:
        (weights,) = self.net.parameters()
        parts = weights.split([shape.numel() for shape in self._shapes])
        arrays = [part.view(shape) for part, shape in zip(parts, self._shapes, strict=True)]
        return list(zip(arrays[::2], arrays[1::2], strict=True))

    def log_prob(self, input: Tensor, condition: Tensor, **kwargs: Any) -> Tensor:
        """Each network's density of each example."""
        return self._by_well(input, condition)[0].unflatten(1, (len(condition), -1)).sum(dim=2)

    def loss(self, input: Tensor, condition: Tensor, **kwargs: Any) -> Tensor:
        mixed, parts = self._by_well(input, condition)
        if parts.shape[1] > 1:
            # The logarithm lets a component go that serves one peak of several.
            mixed = mixed - _TETHER * (parts.detach().amax(1, True) - parts).relu().log1p().sum(1)
        return -mixed.mean(dim=0).view(len(condition), -1).mean(dim=1)

    def _by_well(self, input: Tensor, condition: Tensor) -> tuple[Tensor, Tensor]:
        """Log densities: networks by wells, and networks by components by wells."""
        wells = condition.reshape(len(condition) * _CALLS_AN_EXAMPLE * WELLS_A_CALL, -1)
        outputs = forward(self.layers, wells[:, :-1], torch.nn.functional.silu)
        logits, means, log_spreads = outputs.mT.contiguous().chunk(3, dim=1)
        variances = torch.exp(2 * log_spreads.clamp(-20, 5)) + wells[:, -1] ** 2
        parts = -0.5 * ((input.ravel() - means) ** 2 / variances + (2 * np.pi * variances).log())
        if logits.shape[1] == 1:
            return parts[:, 0], parts
        return (parts + logits.log_softmax(dim=1)).logsumexp(dim=1), parts

    def sample(self, sample_shape: torch.Size, condition: Tensor, **kwargs: Any) -> Tensor:
        raise NotImplementedError("readings are drawn from the simulator, never from its networks")
