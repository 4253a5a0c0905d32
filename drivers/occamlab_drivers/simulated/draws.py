"""Random numbers that depend on what they are for, and not on the order of drawing."""

import random


def keyed_random(seed: int, *key: object) -> random.Random:
    """The generator for one purpose, so that resumed and paired runs meet the same errors."""
    return random.Random(repr((seed, *key)))
