"""The few random numbers that every fit needs. Importing `numpy.random` costs as much as a small fit."""

import math
import random

import numpy as np

from survivpy.graph.operations import Array


def uniforms(seed: int, *shape: int) -> Array:
    """From zero to below one. With more rows, the first ones stay the same."""
    bits = np.frombuffer(random.Random(seed).randbytes(8 * math.prod(shape)), "<u8")
    return np.asarray((bits >> np.uint64(11)) / 2.0**53).reshape(shape)
