"""Random numbers for users' learners and policies."""

import random
import sys
import zlib
from functools import cached_property
from types import FunctionType
from typing import Any, Self

import numpy as np


class Seeded:
    _rng_entropy: tuple[int, ...] = (0,)

    @cached_property
    def rng(self) -> "np.random.Generator":
        """This object's own generator. Its draws depend on the run's seed, and on no layout."""
        return np.random.default_rng(self._rng_entropy)

    @classmethod
    def seeded(cls, seed: int, purpose: str, number: int, *arguments: Any) -> Self:
        """An instance whose `rng` is ready before its own `__init__` runs."""
        instance = cls.__new__(cls)
        instance._rng_entropy = (seed, zlib.crc32(purpose.encode()), number)
        cls.__init__(instance, *arguments)
        return instance


def separate_generators(kind: type, number: int) -> None:
    """Give process `number` its own draws from the generators that `kind` seeded at import.

    Every process would otherwise repeat the same numbers, and its UEs would act as one.
    """
    holders = [sys.modules.get(kind.__module__), *kind.__mro__]
    values = [value for holder in holders for value in getattr(holder, "__dict__", {}).values()]
    # A class that was copied from another process has no module, but its methods have globals.
    methods = [value for value in values if isinstance(value, FunctionType)]
    values += [value for method in methods for value in method.__globals__.values()]
    for generator in {id(value): value for value in (random, np.random, *values)}.values():
        if generator is random or isinstance(generator, random.Random):
            generator.seed(f"{generator.random()} {number}")
        elif generator is np.random or isinstance(generator, np.random.RandomState):
            generator.seed([generator.randint(2**31), number])
        elif isinstance(generator, np.random.Generator):
            bits: Any = generator.bit_generator
            bits.state = type(bits)([generator.integers(2**31), number]).state
