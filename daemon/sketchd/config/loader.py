"""Read YAML into the schema's types, with errors that name the place and the likely fix.

Scalars stay text until the schema asks for a number or a boolean. So `no`, `on`, `1:30` and `010`
mean what they spell, and an environment variable cannot change the file's structure.
"""

import math
import os
import re
from collections.abc import Mapping
from itertools import chain
from pathlib import Path
from typing import Annotated, Any, NoReturn

import msgspec
import yaml
from msgspec import inspect
from yaml import MappingNode, Node, ScalarNode, SequenceNode

from sketchd.config.schema import Config
from sketchd.config.types import Invalid
from sketchd.errors import ConfigError, suggest

Place = tuple[str | int, ...]
"""The keys and list indexes that lead from the top of the file to a value."""

_MAX_DEPTH = 32  # an alias can make YAML contain itself
_SHOWN_DEPTH = 6  # of a place that is too deep; this reaches a rule's condition
# $${ for a plain ${, then ${NAME} or ${NAME:-default}, then any other ${, which is a mistake.
_VARIABLE = re.compile(r"\$\$\{|\$\{(\w+)(?::-([^}]*))?\}|\$\{")
_EXPECTED: dict[type, str] = {
    inspect.StrType: "text",
    inspect.IntType: "a whole number",
    inspect.FloatType: "a number",
    inspect.BoolType: "true or false",
    inspect.LiteralType: "one word",
    inspect.ListType: "a list",
}
MAX_FILE_BYTES = 2 << 20
MAX_VALUES = 200_000
_BOOLEANS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}


def load(path: Path, environment: Mapping[str, str] = os.environ, live: bool = False) -> Config:
    """Read a config file. `live` also demands what reading from Kafka needs."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise ConfigError(f"cannot read the config {path}: {error.strerror}") from None
    return parse(data, str(path), environment, live, path.parent)


def parse(
    text: str | bytes,
    file: str = "config",
    environment: Mapping[str, str] = os.environ,
    live: bool = False,
    folder: Path = Path(),
) -> Config:
    """`folder` is where to look for the files that the config names."""
    if len(text) > MAX_FILE_BYTES:
        raise ConfigError(f"{file}: a config may be up to {MAX_FILE_BYTES >> 20} MiB")
    # PyYAML's own messages quote the line, which may hold a password.
    try:
        root = yaml.compose(text, yaml.SafeLoader)
        if root is not None and _count_values(root, {}) > MAX_VALUES:
            raise ConfigError(f"{file}: over {MAX_VALUES:,} values, with its aliases written out")
    except yaml.MarkedYAMLError as error:
        raise ConfigError(_syntax_error(file, error)) from None
    except yaml.reader.ReaderError as error:
        raise ConfigError(
            f"{file}: byte {error.position} is not valid text; save the file as UTF-8"
        ) from None
    except RecursionError:
        raise ConfigError(f"{file}: nested too deeply") from None
    if root is None:
        raise ConfigError(f"{file}: the file is empty; it needs at least `streams`")
    reader = _Reader(file, environment, folder)
    config: Config = reader.read(root, inspect.type_info(Config), ())
    if live:
        _require_kafka_settings(config, reader)
    return config


def _count_values(node: Node, counted: dict[Node, int]) -> int:
    """An alias counts as often as it is used, but is walked only once."""
    if isinstance(node, ScalarNode):
        return 1
    if node not in counted:
        inner = chain.from_iterable(node.value) if isinstance(node, MappingNode) else node.value
        counted[node] = 1 + sum(_count_values(each, counted) for each in inner)
    return counted[node]


def _require_kafka_settings(config: Config, reader: "_Reader") -> None:
    if not config.kafka.brokers:
        reader.fail(("kafka", "brokers"), "required to read from Kafka, such as localhost:9092")
    for index, stream in enumerate(config.streams):
        if not stream.topics:
            reader.fail(("streams", index, "topics"), "required to read from Kafka")


def _syntax_error(file: str, error: yaml.MarkedYAMLError) -> str:
    line = error.problem_mark.line + 1 if error.problem_mark else 1
    problem = error.problem or ""
    fix = "check the indentation, and quote values with : # { [ * or ${"
    if "'\\t'" in problem:
        fix = "indent with spaces, not tabs"
    elif "escape" in problem:
        fix = "put text with backslashes in 'single quotes'"
    elif "alias" in problem or "tag" in problem:
        problem = "a value starts with * or !"
    return f"{file}:{line}: not valid YAML: {problem}; {fix}"


class _Reader:
    """Walks the YAML nodes and the schema's types together, noting the line of each place."""

    def __init__(self, file: str, environment: Mapping[str, str], folder: Path) -> None:
        self._file = file
        self._folder = folder
        self._environment = environment
        self._lines: dict[Place, int] = {}
        self._lone_mappings: set[Place] = set()

    def fail(self, place: Place, message: str) -> NoReturn:
        # A setting that the file leaves out has no line, so take that of the section around it.
        known = place = self._as_written(place)
        while known and known not in self._lines:
            known = known[:-1]
        path = "".join(f"[{step}]" if isinstance(step, int) else f".{step}" for step in place)
        where = f"{self._file}:{self._lines[known]}: {path.lstrip('.') or 'top level'}"
        raise ConfigError(f"{where}: {message}")

    def _as_written(self, place: Place) -> Place:
        """Without the index where one mapping stood for a list of them."""
        for length in range(len(place)):
            if place[:length] in self._lone_mappings and place[length] == 0:
                return place[:length] + place[length + 1 :]
        return place

    def read(self, node: Node, kind: inspect.Type, place: Place) -> Any:
        self._lines.setdefault(place, node.start_mark.line + 1)
        if len(place) > _MAX_DEPTH:
            self.fail(place[:_SHOWN_DEPTH], "nested too deeply")
        if not node.tag.startswith("tag:yaml.org"):
            self.fail(place, "YAML reads a leading ! as a tag; quote the value, or use `not:`")
        if isinstance(kind, inspect.UnionType):  # always `X | None`
            return None if _is_null(node) else self.read(node, kind.types[0], place)
        expected = None
        if isinstance(kind, inspect.Metadata):
            if kind.extra:  # a `File`
                return self._find(self.read(node, kind.type, place), place)
            expected = (kind.extra_json_schema or {}).get("description")
            kind = kind.type
        if isinstance(kind, inspect.StructType):
            return self._section(node, kind, place)
        if isinstance(kind, inspect.DictType | inspect.ListType):
            return self._collection(node, kind, place)
        return self._scalar(node, kind, place, expected or _EXPECTED[type(kind)])

    def _find(self, name: str, place: Place) -> str:
        """A file beside the config, or else in the working directory."""
        if "\0" in name:
            self.fail(place, "a file's name cannot have a zero byte")
        beside = self._folder / name
        return name if os.access(name, os.F_OK) and not os.access(beside, os.F_OK) else str(beside)

    def _scalar(self, node: Node, kind: inspect.Type, place: Place, expected: str) -> Any:
        if not isinstance(node, ScalarNode) or _is_null(node):
            self.fail(place, f"expected {expected}, found {_describe(node)}")
        text = _VARIABLE.sub(lambda match: self._variable(match, place), node.value)
        if isinstance(kind, inspect.LiteralType) and text not in kind.values:
            self.fail(place, f"unknown value {text!r}; {suggest(text, map(str, kind.values))}")
        try:
            return _convert(text, kind)
        except (KeyError, ValueError):
            self.fail(place, f"expected {expected}, not {node.value!r}")

    def _variable(self, match: re.Match[str], place: Place) -> str:
        name, default = match.groups()
        if match[0] == "$${":
            return "${"
        if name is None:
            self.fail(place, "expected ${NAME} or ${NAME:-default}; write $${ for a plain ${")
        if default is not None:
            return self._environment.get(name) or default
        if name not in self._environment:
            fix = f"set it, or give a default: ${{{name}:-value}}"
            self.fail(place, f"the environment variable {name} is not set; {fix}")
        return self._environment[name]

    def _collection(
        self, node: Node, kind: inspect.DictType | inspect.ListType, place: Place
    ) -> list[Any] | dict[str, Any]:
        items: list[Any] | dict[str, Any]
        if isinstance(kind, inspect.DictType):
            items = self._dict(node, kind, place)
        else:
            items = self._list(node, kind, place)
        if kind.min_length and not items:
            self.fail(place, "expected at least one entry")
        return items

    def _dict(self, node: Node, kind: inspect.DictType, place: Place) -> dict[str, Any]:
        items = {}
        for key, value in self._entries(node, place).items():
            name = self.read(_text_node(key), kind.key_type, (*place, key))
            items[name] = self.read(value, kind.value_type, (*place, key))
        return items

    def _list(self, node: Node, kind: inspect.ListType, place: Place) -> list[Any]:
        if isinstance(node, MappingNode) and isinstance(kind.item_type, inspect.DictType):
            self._lone_mappings.add(place)
            return [self.read(node, kind.item_type, place)]
        if isinstance(node, MappingNode):
            self.fail(place, "expected a list, found a mapping; start each entry with `- `")
        if isinstance(node, SequenceNode):
            items = node.value
        elif _is_null(node):
            items = []
        else:
            items = [node]  # a single value stands for a list of one
        return [
            self.read(item, kind.item_type, (*place, index)) for index, item in enumerate(items)
        ]

    def _section(self, node: Node, kind: inspect.StructType, place: Place) -> Any:
        fields = {field.encode_name: field for field in kind.fields}
        shorthand = getattr(kind.cls, "shorthand", None)
        if shorthand and not isinstance(node, MappingNode):
            entries = {shorthand: node}
        else:
            entries = self._entries(node, place)
        if not place:  # these only hold anchors, as in a Compose file
            entries = {key: value for key, value in entries.items() if not key.startswith("x-")}
        for key in entries:
            if key not in fields:
                self.fail((*place, key), f"unknown key {key!r}; {suggest(key, fields)}")
        values = {
            fields[key].name: self.read(value, fields[key].type, (*place, key))
            for key, value in entries.items()
        }
        for key, field in fields.items():
            if field.required and key not in entries:
                self.fail(place, f"the key `{key}` is missing")
        try:
            return kind.cls(**values)
        except Invalid as error:
            self.fail((*place, *error.path), str(error))
        except ValueError as error:
            self.fail(place, str(error))

    def _entries(self, node: Node, place: Place, depth: int = 0) -> dict[str, Node]:
        """A mapping's values by their keys, with those that it inherits through `<<`."""
        if _is_null(node):
            return {}
        if not isinstance(node, MappingNode) or depth > _MAX_DEPTH:
            self.fail(place, f"expected `key: value` pairs, found {_describe(node)}")
        inherited: dict[str, Node] = {}
        entries: dict[str, Node] = {}
        for key, value in node.value:
            if not isinstance(key, ScalarNode):
                self.fail(place, f"expected a name as key, found {_describe(key)}")
            if key.tag.endswith(":merge"):
                bases = value.value if isinstance(value, SequenceNode) else [value]
                for base in bases:
                    inherited = self._entries(base, place, depth + 1) | inherited
                continue
            self._lines[*place, key.value] = key.start_mark.line + 1
            if key.value in entries:
                self.fail((*place, key.value), "this key is repeated; keep one, or join the two")
            entries[key.value] = value
        return inherited | entries


def _convert(text: str, kind: inspect.Type) -> Any:
    """Raises `KeyError` or `ValueError` if the text is not of this type, or not in its limits."""
    if isinstance(kind, inspect.BoolType):
        return _BOOLEANS[text.lower()]
    base: Any = {inspect.IntType: int, inspect.FloatType: float}.get(type(kind), str)
    value = base(text)
    if base is float and math.isnan(value):
        raise ValueError("NaN passes no comparison")
    names = ("gt", "ge", "lt", "le", "min_length", "pattern")
    limits: dict[str, Any] = {name: getattr(kind, name, None) for name in names}
    try:
        return msgspec.convert(value, Annotated[base, msgspec.Meta(**limits)])
    except msgspec.ValidationError as error:
        raise ValueError from error


def _text_node(key: str) -> ScalarNode:
    """A key as a node of text, even if YAML would take it for null."""
    mark = yaml.Mark("", 0, 0, 0, None, 0)
    return ScalarNode("tag:yaml.org,2002:str", key, mark, mark)


def _is_null(node: Node) -> bool:
    return node.tag.endswith(":null")


def _describe(node: Node) -> str:
    if isinstance(node, ScalarNode):
        return "nothing" if _is_null(node) else "a single value"
    return "a list" if isinstance(node, SequenceNode) else "a mapping"
