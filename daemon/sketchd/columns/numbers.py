"""Numbers, whether the record spells them as numbers or as text."""

import re
from typing import Any, NamedTuple

import numpy as np

from sketchbank.arrays import Array
from sketchd.columns.text import is_absent
from sketchd.decode.base import attempt

_LIMIT = 2**63 - 1024  # the largest that survives a trip through float64 and back
_NUMBER = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")


class Numbers(NamedTuple):
    """`real` is NaN where there is no number. `whole` keeps the digits that it loses past 2^53."""

    real: Array
    whole: Array

    @property
    def present(self) -> Array:
        present: Array = ~np.isnan(self.real)
        return present

    def times(self, other: "Numbers") -> "Numbers":
        """The product, which is NaN where it does not fit."""
        real = self.real * other.real
        real[np.abs(real) > _LIMIT] = np.nan
        exact = (self.real == self.whole) & (other.real == other.whole)
        return Numbers(real, np.where(exact, self.whole * other.whole, _rounded(real)))

    def filled(self, where: Array, number: float) -> "Numbers":
        return Numbers(
            np.where(where, number, self.real), np.where(where, round(number), self.whole)
        )

    def texts(self) -> list[str]:
        texts = list(map(str, self.whole.tolist()))
        for index in np.flatnonzero(self.real != self.whole):
            texts[index] = "" if np.isnan(self.real[index]) else str(self.real[index])
        return texts


def constant(number: float, count: int) -> Numbers:
    return Numbers(np.full(count, float(number)), np.full(count, round(number)))


def numbers_of(values: list[Any]) -> tuple[Numbers, list[int]]:
    """The number in each value, and where something else stood."""
    kinds = set(map(type, values))
    try:
        if kinds == {int}:
            whole = np.fromiter(values, np.int64, len(values))
            if whole.min() >= -_LIMIT and whole.max() <= _LIMIT:
                return Numbers(whole.astype(np.float64), whole), []
        elif kinds == {float}:
            real = np.fromiter(values, np.float64, len(values))
            if (np.abs(real) <= _LIMIT).all():
                return Numbers(real, _rounded(real)), []
    except OverflowError:
        pass
    return _mixed(values, kinds)


def _mixed(values: list[Any], kinds: set[type]) -> tuple[Numbers, list[int]]:
    # `int` alone would also take 1_000, true and 1.5.
    digits = kinds == {str} and "_" not in (joined := "".join(values)) and joined.isascii()
    if digits and max(map(len, values)) < 19:
        ints, others = attempt(map(int, values), 0)
    else:
        others = [i for i, v in enumerate(values) if type(v) is not int or abs(v) > _LIMIT]
        ints = values.copy()
        for index in others:
            ints[index] = 0
    whole = np.array(ints, np.int64)
    real, bad = whole.astype(np.float64), []
    for index in others:
        number = number_of(values[index])
        real[index], whole[index] = (np.nan, 0) if number is None else (number, round(number))
        if number is None and not is_absent(values[index]):
            bad.append(index)
    return Numbers(real, whole), bad


def number_of(value: Any) -> int | float | None:
    if isinstance(value, bytes):
        value = value.decode(errors="replace")
    if isinstance(value, str) and len(value := value.strip()) < 64 and _NUMBER.fullmatch(value):
        value = int(value) if value.lstrip("+-").isdigit() else float(value)
    return value if type(value) in (int, float) and abs(value) <= _LIMIT else None


def _rounded(real: Array) -> Array:
    rounded: Array = np.rint(np.nan_to_num(real))
    return rounded.astype(np.int64)
