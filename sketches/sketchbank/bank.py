"""The one interface of all sketches."""

import copy
import math
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any, ClassVar, Generic, NamedTuple, Self, TypeVar

import msgspec
import numpy as np
from numpy.typing import ArrayLike

from sketchbank.arrays import Array
from sketchbank.encoding import DecodeError, Envelope, Packed
from sketchbank.hashing import DEFAULT_SEED, hash_values

State = TypeVar("State")
Part = tuple["Bank[Any]", Array]
"""A bank, and for each of its rows the row of the result that it goes to; no two the same."""

SKETCHES: dict[str, type["Bank[Any]"]] = {}
"""Every bank by name. A subclass that sets `name` is entered here."""

MAX_ROW_BYTES = 1 << 30
_MOST_ADDED = 100_000
_PLAUSIBLE_ERRORS = 5  # no estimate is expected to be more standard errors too high than this


class MergeError(ValueError):
    """Two banks differ in kind, parameters or seed."""


class Reading(NamedTuple):
    """For each row an estimate, and bounds that hold the truth with probability `1 - delta`."""

    estimate: Array
    lower: Array
    upper: Array

    @classmethod
    def within(cls, estimate: Array, factor: float) -> "Reading":
        """Bounds this factor away from counts, which are 0 only if nothing was seen."""
        lower = np.minimum(np.maximum(np.floor(estimate / factor), 1), estimate)
        return cls(estimate, lower, np.ceil(estimate * factor))


class _Stored(msgspec.Struct, array_like=True):
    name: str
    parameters: dict[str, int | float]
    arrays: list[Packed]


_ENVELOPE = Envelope("sketch bank", magic=b"SKB", version=1, document=_Stored)


class Bank(ABC, Generic[State]):
    """One kind of sketch for each of many rows, updated a batch at a time.

    A new bank has one empty row and grows as rows are named. Its estimates are within `epsilon`
    of the truth with probability `1 - delta`, unless its class says otherwise. `seed` selects the
    hash functions; `rng` is the random source of counters that round at random.

    `update` and `merge` cost time in proportion to the bank's size, so feed large batches. They
    replace the arrays and never write to them: `copy.copy(bank)` is a cheap, independent copy.
    """

    name: ClassVar[str]
    question: ClassVar[str]
    """What it answers: `volume` or `quantile` of amounts, or `distinct`, `f2` or `frequent`."""
    hashed: ClassVar[bool] = True
    """Whether it takes values to hash, rather than amounts to add."""
    signed: ClassVar[bool] = False
    """Whether amounts may be negative."""
    weighted: ClassVar[bool] = False
    """Whether its values may have weights, though it is not signed."""
    _added: list[tuple[Any, int | None, int]] | None = None
    """The value, weight and row of each `add` that is not in the state yet."""

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if "name" in vars(cls):
            SKETCHES[cls.name] = cls

    def __init__(
        self,
        *,
        epsilon: float = 0.05,
        delta: float = 0.05,
        seed: int = DEFAULT_SEED,
        rng: np.random.Generator | None = None,
    ) -> None:
        for label, value in (("epsilon", epsilon), ("delta", delta)):
            if not 1e-12 <= value < 1:
                raise ValueError(f"{label} must be between 1e-12 and 1, not {value}")
        if not 0 <= seed < 2**32:
            raise ValueError(f"seed must be from 0 to 2^32 - 1, not {seed}")
        self.epsilon = epsilon
        self.delta = delta
        self.seed = seed
        self.rng = rng or np.random.default_rng()
        self._configure()
        largest_row = self.row_bytes(math.inf)
        if largest_row > MAX_ROW_BYTES:
            mebibytes = largest_row // 2**20
            raise ValueError(f"one {self.name} this precise takes {mebibytes:,} MiB of memory")
        self.state = self._combine([], 1)  # the merge of nothing is an empty row

    @property
    def state(self) -> State:
        if self._added:
            values, weights, rows = zip(*self._added, strict=True)
            self._added = None
            filled = [1 if weight is None else weight for weight in weights]
            self.update(values, rows, filled if self._takes_weights else None)
        return self._state

    @state.setter
    def state(self, state: State) -> None:
        self._state = state

    def __copy__(self) -> Self:
        return self._holding(self.state)

    @property
    def parameters(self) -> dict[str, Any]:
        """The constructor's arguments. Banks merge only if these are equal."""
        return {"epsilon": self.epsilon, "delta": self.delta, "seed": self.seed}

    def __repr__(self) -> str:
        arguments = ", ".join(f"{key}={value}" for key, value in self.parameters.items())
        return f"{type(self).__name__}({arguments})"

    def __float__(self) -> float:
        """The estimate, if it has one row."""
        if len(self) != 1:
            raise TypeError(f"this bank has {len(self)} rows; take one, or use estimate()")
        return float(self.estimate()[0])

    def __or__(self, other: "Bank[Any]") -> Self:
        """A new bank with the input of both, row by row."""
        return copy.copy(self).merge(other) if isinstance(other, Bank) else NotImplemented

    def add(self, value: Any = 1, weight: int | None = None, row: int = 0) -> Self:
        """Add one value, or for a counter one amount, and return this bank.

        Such calls are gathered into batches, so a loop of them is not slow.
        """
        has_usable_weight = weight is None or (self._takes_weights and _is_count(weight))
        if not (_is_count(row) and has_usable_weight and self._can_wait(value)):
            # At once, so that what is wrong is refused by this call, and not by a later one.
            return self.update([value], row, None if weight is None else [weight])
        if self._added is None:
            self._added = []
        if self.hashed and type(value) is not bytes:
            value = str(value)  # now, as the object may change before the batch is added
        self._added.append((value, weight, row))
        if len(self._added) >= _MOST_ADDED:
            self._state = self.state
        return self

    def update(
        self, values: Iterable[Any], rows: ArrayLike | None = None, weights: ArrayLike | None = None
    ) -> Self:
        """Add `values[i]` to row `rows[i]`, or all to row 0, and return this bank.

        A counter takes whole amounts. Any other sketch takes values of any type and tells them
        apart by their text; like Apache DataSketches, it ignores the empty string. Only `Ams`
        and `Frequent` take `weights`, a whole number for each value; a `Counter` brings its own.
        """
        if isinstance(values, str | bytes):
            raise TypeError("update takes many values; put a single one in a list")
        if weights is not None and not self._takes_weights:
            raise TypeError(f"{self.name} takes no weights")
        if weights is None and self._takes_weights and isinstance(values, Counter):
            weights = list(values.values())
        return self.merge(self._batch_of(values, rows, weights))

    def merge(self, other: "Bank[Any]", rows: ArrayLike | None = None) -> Self:
        """Merge the other bank's row `i` into row `rows[i]`, or `i`, and return this bank."""
        if rows is None:
            targets = np.arange(len(other))
        else:
            targets = row_numbers(rows, len(other))
            if len(np.unique(targets)) < len(targets):
                raise ValueError("rows must not repeat in a merge")
        size = max(len(self), int(targets.max(initial=-1)) + 1)
        self.state = self.merged([(self, np.arange(len(self))), (other, targets)], size).state
        return self

    def estimate(self) -> Array:
        """The estimate of each row."""
        return self.read().estimate

    def bounds(self) -> tuple[Array, Array]:
        """Each row's lower and upper bound, at confidence `1 - delta`."""
        reading = self.read()
        return reading.lower, reading.upper

    def take(self, rows: ArrayLike) -> Self:
        """A new bank of these rows, in this order."""
        return self._holding(self._take(row_numbers(rows, np.size(rows))))

    def encode(self) -> bytes:
        """Bytes that `decode` reads in this and every later release."""
        arrays = [Packed.of(array) for array in self._to_arrays()]
        return bytes(_ENVELOPE.seal(_Stored(self.name, self.parameters, arrays)))

    def folded(
        self,
        rows: Array,
        *,
        hashes: Array | None = None,
        amounts: Array | None = None,
        size: int | None = None,
    ) -> Self:
        """A new bank like this one that holds one batch alone: the columnar way in.

        `hashes` come from `hash_texts` with this bank's seed; `amounts` are int64, 1 by default.
        """
        if hashes is None:
            if self.hashed:
                raise TypeError(f"{self.name} needs hashes")
            hashes = np.empty(0, np.uint64)
        if amounts is None:
            amounts = np.broadcast_to(np.int64(1), len(rows))
        elif not self.signed and amounts.min(initial=0) < 0:
            raise ValueError(f"{self.name} cannot go down: amounts must not be negative")
        if size is None:
            size = int(rows.max(initial=0)) + 1
        return self._holding(self._fold(rows, hashes, amounts, size))

    def merged(self, parts: Sequence[Part], size: int) -> Self:
        """A new bank like this one, of `size` rows, that holds the merge of the parts alone."""
        return self._holding(self._combine(self._states(parts), size))

    def read_merged(self, parts: Sequence[Part], size: int) -> Reading:
        """Read the merge of the parts, without the rounding that storing it might need."""
        return self.merged(parts, size).read()

    def heft(self) -> Array:
        """A cheap measure of each row's size, in float64, for ranking rows without merging them.

        Error aside, the heft of a merge is at most the sum of the hefts of its parts.
        """
        heft: Array = np.abs(self.estimate(), dtype=np.float64)
        return heft

    def ceiling(self, heft: Array) -> Array:
        """The most that a merge of rows with this total heft could plausibly estimate."""
        return heft * (1 + _PLAUSIBLE_ERRORS * self.standard_error)

    def widen(self, reading: Reading, missed: Array, signed: bool = False) -> Reading:
        """Stretch the bounds over unseen input of at most this heft; both ways if it is signed."""
        lower = reading.lower - np.ceil(missed) if signed else reading.lower
        return Reading(reading.estimate, lower, reading.upper + np.ceil(missed))

    @property
    @abstractmethod
    def standard_error(self) -> float:
        """The relative standard error of a large estimate."""

    @property
    @abstractmethod
    def nbytes(self) -> int:
        """The memory that the arrays take."""

    @abstractmethod
    def row_bytes(self, values: float) -> int:
        """The memory of a row that has seen this many distinct values, which may be infinite."""

    @abstractmethod
    def __len__(self) -> int: ...

    @abstractmethod
    def read(self) -> Reading:
        """Each row's estimate and bounds."""

    @property
    def _takes_weights(self) -> bool:
        return self.hashed and (self.signed or self.weighted)

    def _can_wait(self, value: Any) -> bool:
        """Whether `update` is sure to take it."""
        return self.hashed or _is_count(value)

    def _batch_of(self, values: Iterable[Any], rows: Any, weights: Any) -> Self:
        """A new bank that holds the arguments of one `update`."""
        if not self.hashed:
            amounts = whole_numbers(values, "amounts")
            return self.folded(row_numbers(rows, len(amounts)), amounts=amounts)
        _, targets, hashes, amounts = self._hashed(values, rows, weights)
        return self.folded(targets, hashes=hashes, amounts=amounts)

    def _hashed(self, values: Iterable[Any], rows: Any, weights: Any) -> tuple[Array, ...]:
        """The places of the values that are not empty, and their rows, hashes and weights."""
        hashes = hash_values(values, self.seed)
        targets = row_numbers(rows, len(hashes))
        amounts = whole_numbers(np.ones(len(hashes)) if weights is None else weights, "weights")
        if len(amounts) != len(hashes):
            raise ValueError(f"weights must be {len(hashes)} numbers")
        kept = np.flatnonzero(hashes != hash_values([""], self.seed))
        return kept, targets[kept], hashes[kept], amounts[kept]

    def _configure(self) -> None:
        """Derive sizes from the parameters."""

    @abstractmethod
    def _fold(self, rows: Array, hashes: Array, amounts: Array, size: int) -> State:
        """The state of `size` rows that have seen this batch alone."""

    @abstractmethod
    def _combine(self, parts: Sequence[tuple[State, Array]], size: int) -> State:
        """Merge states into one of `size` rows. Each comes with the rows that its own go to."""

    @abstractmethod
    def _take(self, rows: Array) -> State:
        """The state of these rows, in this order."""

    @abstractmethod
    def _to_arrays(self) -> list[Array]:
        """The state as the arrays that are stored."""

    @abstractmethod
    def _from_arrays(self, arrays: list[Array]) -> State:
        """The reverse of `_to_arrays`. It refuses arrays that do not fit together."""

    def _holding(self, state: State) -> Self:
        """A new bank with this one's parameters and the given state."""
        bank = object.__new__(type(self))
        vars(bank).update(vars(self), _state=state, _added=None)
        return bank

    def _states(self, parts: Sequence[Part]) -> list[tuple[State, Array]]:
        for bank, _ in parts:
            self._require_alike(bank)
        return [(bank.state, rows) for bank, rows in parts]

    def _require_alike(self, other: "Bank[Any]") -> None:
        if type(other) is not type(self) or other.parameters != self.parameters:
            raise MergeError(f"cannot merge {other!r} with {self!r}: all parameters must match")


def decode(data: bytes | memoryview, rng: np.random.Generator | None = None) -> Bank[Any]:
    """Rebuild a bank from `Bank.encode`. Raises `DecodeError` on anything else."""
    stored = _ENVELOPE.open(data)
    if stored.name not in SKETCHES:
        raise DecodeError(f"unknown sketch {stored.name!r}")
    parameters: dict[str, Any] = stored.parameters
    try:
        bank = SKETCHES[stored.name](**parameters, rng=rng)
        bank.state = bank._from_arrays([packed.unpack() for packed in stored.arrays])
    except DecodeError:
        raise
    except (TypeError, ValueError, IndexError) as error:
        raise DecodeError(f"damaged {stored.name} bank: {error}") from None
    return bank


def _is_count(number: Any) -> bool:
    return type(number) is int and 0 <= number < 2**63


def whole_numbers(values: Any, what: str) -> Array:
    """The values as int64, refusing any that the conversion would change."""
    given = np.asarray(values if isinstance(values, np.ndarray) else list(values))
    if given.ndim == 1 and given.dtype.kind in "biuf":  # boolean, integer, unsigned or float
        with np.errstate(invalid="ignore"):
            whole = given.astype(np.int64)
        if np.array_equal(whole, given):
            return whole
    raise ValueError(f"{what} must be a sequence of whole numbers below 2^63")


def row_numbers(rows: ArrayLike | None, count: int) -> Array:
    """A row for each of `count` items. A single number stands for all, and None for row 0."""
    if rows is None:
        return np.zeros(count, np.int64)
    if np.ndim(rows) == 0:
        rows = np.full(count, rows)
    numbers = whole_numbers(rows, "rows")
    if len(numbers) != count or numbers.min(initial=0) < 0:
        raise ValueError(f"rows must be {count} numbers, none negative")
    return numbers
