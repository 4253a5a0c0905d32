"""The ``paper`` engine: the inference of Algorithm 1 in Zaballa and Hui (2022), SBIDOEMAN BMA."""
