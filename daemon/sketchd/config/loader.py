"""Read YAML into the schema's types, with errors that name the place and the likely fix.

Scalars stay text until the schema asks for a number or a boolean. So `no`, `on`, `1:30` and `010`
mean what they spell, and an environment variable cannot change the file's structure.
"""

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, NoReturn

import msgspec
import yaml
from msgspec import inspect
from yaml import MappingNode, Node, ScalarNode, SequenceNode

from sketchd.config.schema import Config
from sketchd.config.types import Invalid, suggest
from sketchd.errors import ConfigError

Place = tuple[str | int, ...]
_VARIABLE = re.compile(r"\$\$\{|\$\{(\w+)(?::-([^}]*))?\}|\$\{")
_EXPECTED: dict[type, str] = {
    inspect.StrType: "text",
    inspect.IntType: "a whole number",
    inspect.FloatType: "a number",
    inspect.BoolType: "true or false",
    inspect.LiteralType: "one word",
    inspect.ListType: "a list",
}
_BOOLEANS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}


def load(path: Path, environment: Mapping[str, str] = os.environ, live: bool = False) -> Config:
    """Read a config file. `live` also demands what reading from Kafka needs."""
    try:
        data = path.read_bytes()
    except OSError as error:
        raise ConfigError(f"cannot read the config {path}: {error.strerror}") from None
    return parse(data, str(path), environment, live)


def parse(
    text: str | bytes,
    file: str = "config",
    environment: Mapping[str, str] = os.environ,
    live: bool = False,
) -> Config:
    # PyYAML's own messages quote the line, which may hold a password.
    try:
        root = yaml.compose(text, yaml.SafeLoader)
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
    reader = _Reader(file, environment)
    config: Config = reader.read(root, inspect.type_info(Config), ())
    if live:
        if not config.kafka.brokers:
            reader.fail(("kafka", "brokers"), "required to read from Kafka, such as localhost:9092")
        for index, stream in enumerate(config.streams):
            if not stream.topics:
                reader.fail(("streams", index, "topics"), "required to read from Kafka")
    return config


def _syntax_error(file: str, error: yaml.MarkedYAMLError) -> str:
    line = error.problem_mark.line + 1 if error.problem_mark else 1
    problem, fix = (
        error.problem or "",
        "check the indentation, and quote values with : # { [ * or ${",
    )
    if "'\\t'" in problem:
        fix = "indent with spaces, not tabs"
    elif "escape" in problem:
        fix = "put text with backslashes in 'single quotes'"
    elif "alias" in problem or "tag" in problem:
        problem = "a value starts with * or !"
    return f"{file}:{line}: not valid YAML: {problem}; {fix}"


class _Reader:
    def __init__(self, file: str, environment: Mapping[str, str]) -> None:
        self._file, self._environment = file, environment
        self._lines: dict[Place, int] = {}

    def fail(self, place: Place, message: str) -> NoReturn:
        known = next(place[:n] for n in range(len(place), -1, -1) if place[:n] in self._lines)
        path = "".join(f"[{step}]" if isinstance(step, int) else f".{step}" for step in place)
        where = f"{self._file}:{self._lines[known]}: {path.lstrip('.') or 'top level'}"
        raise ConfigError(f"{where}: {message}")

    def read(self, node: Node, kind: inspect.Type, place: Place) -> Any:
        self._lines.setdefault(place, node.start_mark.line + 1)
        if len(place) > 32:
            self.fail(place[:6], "nested too deeply")
        if not node.tag.startswith("tag:yaml.org"):
            self.fail(place, "YAML reads a leading ! as a tag; quote the value, or use `not:`")
        if isinstance(kind, inspect.UnionType):  # always `X | None`
            return None if _is_null(node) else self.read(node, kind.types[0], place)
        expected = None
        if isinstance(kind, inspect.Metadata):
            expected, kind = (kind.extra_json_schema or {}).get("description"), kind.type
        if isinstance(kind, inspect.StructType):
            return self._section(node, kind, place)
        if isinstance(kind, inspect.DictType | inspect.ListType):
            items = self._collection(node, kind, place)
            if kind.min_length and not items:
                self.fail(place, "expected at least one entry")
            return items
        expected = expected or _EXPECTED[type(kind)]
        if not isinstance(node, ScalarNode) or _is_null(node):
            self.fail(place, f"expected {expected}, found {_describe(node)}")
        text = _VARIABLE.sub(lambda match: self._variable(match, place), node.value)
        if isinstance(kind, inspect.LiteralType) and text not in kind.values:
            self.fail(place, f"unknown value {text!r}; {suggest(text, map(str, kind.values))}")
        try:
            return _scalar(text, kind)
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
        if isinstance(kind, inspect.DictType):
            return {
                self.read(_text(key), kind.key_type, (*place, key)): self.read(
                    value, kind.value_type, (*place, key)
                )
                for key, value in self._entries(node, place).items()
            }
        if isinstance(node, MappingNode):
            self.fail(place, "expected a list, found a mapping; start each entry with `- `")
        items = node.value if isinstance(node, SequenceNode) else [] if _is_null(node) else [node]
        return [self.read(item, kind.item_type, (*place, i)) for i, item in enumerate(items)]

    def _section(self, node: Node, kind: inspect.StructType, place: Place) -> Any:
        fields = {field.encode_name: field for field in kind.fields}
        shorthand = getattr(kind.cls, "shorthand", None)
        bare = shorthand and not isinstance(node, MappingNode)
        entries = {str(shorthand): node} if bare else self._entries(node, place)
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
        except ValueError as error:
            self.fail((*place, *(error.path if isinstance(error, Invalid) else ())), str(error))

    def _entries(self, node: Node, place: Place, depth: int = 0) -> dict[str, Node]:
        if _is_null(node):
            return {}
        if not isinstance(node, MappingNode) or depth > 32:
            self.fail(place, f"expected `key: value` pairs, found {_describe(node)}")
        inherited: dict[str, Node] = {}
        entries: dict[str, Node] = {}
        for key, value in node.value:
            if not isinstance(key, ScalarNode):
                self.fail(place, f"expected a name as key, found {_describe(key)}")
            if key.tag.endswith(":merge"):
                for base in value.value if isinstance(value, SequenceNode) else [value]:
                    inherited = self._entries(base, place, depth + 1) | inherited
                continue
            self._lines[*place, key.value] = key.start_mark.line + 1
            if key.value in entries:
                self.fail((*place, key.value), "this key is repeated; keep one, or join the two")
            entries[key.value] = value
        return inherited | entries


def _scalar(text: str, kind: inspect.Type) -> Any:
    if isinstance(kind, inspect.BoolType):
        return _BOOLEANS[text.lower()]
    base: Any = {inspect.IntType: int, inspect.FloatType: float}.get(type(kind), str)
    value = base(text)
    if value != value:
        raise ValueError("NaN passes no comparison")
    names = ("gt", "ge", "lt", "le", "min_length", "pattern")
    limits: dict[str, Any] = {name: getattr(kind, name, None) for name in names}
    try:
        return msgspec.convert(value, Annotated[base, msgspec.Meta(**limits)])
    except msgspec.ValidationError as error:
        raise ValueError from error


def _text(key: str) -> ScalarNode:
    mark = yaml.Mark("", 0, 0, 0, None, 0)
    return ScalarNode("tag:yaml.org,2002:str", key, mark, mark)


def _is_null(node: Node) -> bool:
    return node.tag.endswith(":null")


def _describe(node: Node) -> str:
    if isinstance(node, ScalarNode):
        return "nothing" if _is_null(node) else "a single value"
    return "a list" if isinstance(node, SequenceNode) else "a mapping"
