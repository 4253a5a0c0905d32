"""What every kind of model offers: a noise-free signal for given conditions and parameters.

Shapes are written with P parameters, S series, M measurements and D parameter draws. Draws are
always on the last axis. A series is what one well holds; it is measured once at an endpoint, and
many times in a time course or with several readouts.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from types import MappingProxyType
from typing import Protocol, Self

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from occamlab.data.observations import Measurement
from occamlab.errors import OccamlabError
from occamlab.numerics.batching import Floats, Indices, map_slices
from occamlab_protocols.conditions import Condition

# By name, values that replace a factor, a cell-line constant or a parameter: (S, 1) or (S, D).
Overrides = Mapping[str, Floats]
NO_OVERRIDES: Overrides = MappingProxyType({})

# From a gradient in the signals, (M, D), to the gradient in the parameters, (P, D).
PullBack = Callable[[Floats], Floats]


@dataclass(frozen=True)
class Points:
    """Where a model is evaluated: S distinct ``conditions``, and M measurements of them.

    Each measurement has its index in ``series``, its time in ``times`` (NaN if it has none), and
    its readout's name in ``readouts`` (None if it has none). Only the doses and the cell line of
    ``conditions`` count.
    """

    conditions: tuple[Condition, ...]
    series: Indices
    times: Floats
    readouts: tuple[str | None, ...]

    @classmethod
    def of(cls, measurements: Sequence[Condition], keys: Sequence[Hashable] | None = None) -> Self:
        """Group measurements into series. Those with different ``keys`` never share one."""
        numbers: dict[Hashable, int] = {}
        conditions: list[Condition] = []
        series = []
        for well, key in zip(measurements, keys or [None] * len(measurements), strict=True):
            identity = (tuple(sorted(well.doses.items())), well.cell_line, key)
            if identity not in numbers:
                numbers[identity] = len(conditions)
                conditions.append(well)
            series.append(numbers[identity])
        reads = [
            (well.time, well.readout) if isinstance(well, Measurement) else (None, None)
            for well in measurements
        ]
        return cls(
            tuple(conditions),
            np.array(series, dtype=np.intp),
            np.array([time for time, _ in reads], dtype=float),
            tuple(readout for _, readout in reads),
        )

    def required_times(self) -> Floats:
        """The times, (M,), for a model that depends on time. Raises OccamlabError if one lacks."""
        if not (self.times >= 0).all():
            raise OccamlabError(
                "a model depends on time, so every measurement needs a time from 0 up; give the "
                "table a `time` column, and give [time] its `reads`"
            )
        return self.times

    def readout_indices(self, names: Sequence[str]) -> Indices:
        """The position of each measurement's readout among a model's ``names``, (M,).

        A model with a single signal needs no readout to be named. Raises OccamlabError otherwise.
        """
        positions: dict[str | None, int] = {name: index for index, name in enumerate(names)}
        if len(names) < 2:
            positions[None] = 0
        if unknown := set(self.readouts) - positions.keys():
            found = unknown.pop()
            raise OccamlabError(
                f"a measurement has {f'the readout {found!r}' if found else 'no readout'}, but "
                f"the models give {', '.join(names) or 'one unnamed signal'}"
            )
        return np.array([positions[name] for name in self.readouts], dtype=np.intp)

    def reads(self) -> tuple[Indices, Floats, Indices]:
        """The N distinct pairs of series and time, sorted by series and then by time.

        Returns each pair's series, (N,), its time, (N,), and each measurement's pair, (M,).
        """
        stacked = np.column_stack([self.series, self.required_times()])
        pairs, inverse = np.unique(stacked, axis=0, return_inverse=True)
        return pairs[:, 0].astype(np.intp), pairs[:, 1].copy(), inverse.ravel()

    @cached_property
    def summing(self) -> sparse.csr_array:
        """The (S, M) matrix that adds up the measurements of each series."""
        count = len(self.series)
        entries = (np.ones(count), (self.series, np.arange(count)))
        return sparse.csr_array(entries, (len(self.conditions), count))


@dataclass(frozen=True)
class Signals:
    """A model's signals, (M, D), which are NaN where it is undefined.

    ``slopes``, (K, M, D), holds the derivative in the log of each of the K names that were asked
    for. ``pull_back`` leaves out parameters that were overridden. ``scatter``, (3, components, M,
    D), describes a random simulator as a mixture: each component's signal one standard deviation
    down, its signal one standard deviation up, and its share.

    ``failed``, (D,), marks the draws for which a solver gave up on some series. Their signals are
    NaN too, although the model may be defined there. It is None for a model that cannot fail.
    """

    values: Floats
    slopes: Floats
    pull_back: PullBack
    scatter: Floats | None = None
    failed: NDArray[np.bool_] | None = None


class Evaluate(Protocol):
    """A signal function at fixed points."""

    def __call__(
        self, parameters: Floats, overrides: Overrides = NO_OVERRIDES, slopes: Sequence[str] = ()
    ) -> Signals:
        """The signals for ``parameters``, (P, D), with D no larger than the block size."""


class SignalFunction(Protocol):
    """A deterministic map from parameters to signals, on which a likelihood can be built."""

    @property
    def block_size(self) -> int:
        """How many draws one evaluation takes."""

    def bind(self, points: Points) -> Evaluate:
        """Prepare to evaluate at ``points``, as a sampler does many times."""


class Model(Protocol):
    """One candidate mechanism of a campaign, ready to run."""

    @property
    def code(self) -> str | None:
        """The source text that defines the model and is not in the campaign file, if any."""

    def signal_function(self) -> SignalFunction:
        """The model's equations. Only a model whose specification is ``explicit`` has them."""

    def simulate(
        self,
        parameters: Floats,
        points: Points,
        rng: np.random.Generator,
        overrides: Overrides = NO_OVERRIDES,
        picks: Indices | None = None,
    ) -> Floats:
        """Run the model once for each of any number of draws, giving signals of shape (M, D).

        With ``picks``, (N, D), each draw is run only at the N measurements that its column names.
        """


class ExplicitModel(ABC):
    """A deterministic model, which is its own signal function."""

    # Its specification holds all of its equations.
    code = None
    block_size: int

    @abstractmethod
    def bind(self, points: Points) -> Evaluate:
        """Prepare to evaluate at ``points``."""

    def signal_function(self) -> Self:
        """The model itself."""
        return self

    def simulate(
        self,
        parameters: Floats,
        points: Points,
        rng: np.random.Generator,
        overrides: Overrides = NO_OVERRIDES,
        picks: Indices | None = None,
    ) -> Floats:
        """The signals for any number of draws, (M, D) or (N, D). Nothing in them is random."""
        values = evaluate_all(self, parameters, points, overrides)
        return values if picks is None else np.take_along_axis(values, picks, 0)


def evaluate_all(
    function: SignalFunction,
    parameters: Floats,
    points: Points,
    overrides: Overrides = NO_OVERRIDES,
) -> Floats:
    """The signals, (M, D), for any number of draws, shared among the cores."""
    evaluate = function.bind(points)

    def block(draws: slice) -> Floats:
        in_block = {name: v if v.shape[1] == 1 else v[:, draws] for name, v in overrides.items()}
        return evaluate(parameters[:, draws], in_block).values

    return np.hstack(map_slices(block, parameters.shape[1], function.block_size))


@contextmanager
def refused_if_too_large(name: str) -> Iterator[None]:
    """Turn the ValueError of a limit on a model's size into an error for the user."""
    try:
        yield
    except ValueError as error:
        raise OccamlabError(f"the model {name} is too large: {error}; simplify it") from None
