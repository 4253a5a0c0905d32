"""A network's weights and its forward pass, in JAX or in torch."""

from typing import Any

# Weights, networks by inputs by outputs, and biases, networks by one by outputs.
Layers = list[tuple[Any, Any]]


def forward(layers: Layers, features: Any, activation: Any) -> Any:
    """Each component's logit, then each mean, then each log spread."""
    for weights, biases in layers[:-1]:
        features = activation(features @ weights + biases)
    return features @ layers[-1][0] + layers[-1][1]
