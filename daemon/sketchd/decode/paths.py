"""Follow a dotted path through a column of plain objects and lists."""

import re
from collections.abc import Callable, Iterator
from itertools import islice, repeat
from typing import Any

from sketchd.decode.values import MISSING

_INDEX = re.compile(r"-?[0-9]{1,9}")
# How much of a message `paths_in` looks at.
_MAX_SAMPLED_OBJECTS = 20
_MAX_SAMPLED_PATHS = 500
_MAX_SAMPLED_DEPTH = 4


def splits(path: str) -> Iterator[tuple[str, str]]:
    """Each way to cut a path into one key and the rest, longest key first."""
    parts = path.split(".")
    for cut in range(len(parts), 0, -1):
        yield ".".join(parts[:cut]), ".".join(parts[cut:])


def values_at(parents: list[Any], path: str) -> list[Any]:
    """Each dot may be nesting or part of a key, and a number indexes a list."""
    column = _members(parents, path)
    for key, rest in islice(splits(path), 1, None):
        inner = _members(parents, key)
        if not {dict, list}.isdisjoint(map(type, inner)):
            column = or_else(column, values_at(inner, rest))
    return column


def or_else(column: list[Any], fallback: list[Any]) -> list[Any]:
    """The column, with the fallback's value wherever it has none."""
    missing = column.count(MISSING)
    if missing in (0, len(column)):
        return fallback if missing else column
    pairs = zip(column, fallback, strict=True)
    return [other if value is MISSING else value for value, other in pairs]


def shared_values(holders: list[Any], read: Callable[[list[Any]], list[Any]]) -> list[Any]:
    """A value of each record's holder, such as its envelope. Each holder is read only once."""
    distinct = {id(holder): holder for holder in holders}
    texts: dict[Any, Any] = {}  # one object for equal texts, which then compare at once
    values = (texts.setdefault(v, v) if type(v) is str else v for v in read([*distinct.values()]))
    by_holder = dict(zip(distinct, values, strict=True))
    return [by_holder[id(holder)] for holder in holders]


def item_at(items: Any, index: int) -> Any:
    return items[index] if -len(items) <= index < len(items) else MISSING


def paths_in(objects: Iterator[Any]) -> list[str]:
    """Some paths that the first of these have, to help someone who asked for another."""
    sampled = (each for each in islice(objects, _MAX_SAMPLED_OBJECTS) if isinstance(each, dict))
    paths = (path for members in sampled for path in _paths(members, _MAX_SAMPLED_DEPTH))
    return list(dict.fromkeys(islice(paths, _MAX_SAMPLED_PATHS)))


def _members(parents: list[Any], key: str) -> list[Any]:
    types = set(map(type, parents))
    if types == {dict}:
        return list(map(dict.get, parents, repeat(key), repeat(MISSING)))
    column = [each.get(key, MISSING) if type(each) is dict else MISSING for each in parents]
    if list in types and _INDEX.fullmatch(key):
        index = int(key)
        items = [item_at(each, index) if type(each) is list else MISSING for each in parents]
        return or_else(items, column)
    return column


def _paths(members: dict[str, Any], depth: int) -> Iterator[str]:
    for key, value in members.items():
        if isinstance(value, dict) and value and depth > 0:
            yield from (f"{key}.{path}" for path in _paths(value, depth - 1))
        else:
            yield key
