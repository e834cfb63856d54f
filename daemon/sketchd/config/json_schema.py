"""The config's JSON Schema, for editors. It accepts the same short forms as the loader."""

from typing import Any

from msgspec import inspect

from sketchd.config.schema import Config

_VARIABLE = {"$ref": "#/$defs/variable"}
_WITH_EXPONENT = {"type": "string", "pattern": r"^[0-9.]+[eE][-+]?[0-9]+$"}  # text, to YAML 1.1
_TYPES = {inspect.IntType: "integer", inspect.FloatType: "number", inspect.BoolType: "boolean"}
_LIMITS = {"gt": "exclusiveMinimum", "ge": "minimum", "lt": "exclusiveMaximum", "le": "maximum"}


def json_schema() -> dict[str, Any]:
    sections: dict[str, Any] = {"variable": {"type": "string", "pattern": r"\$\{"}}
    root = _schema(inspect.type_info(Config), sections)
    sections["Config"]["patternProperties"] = {"^x-": {}}
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **root, "$defs": sections}


def _schema(kind: inspect.Type, sections: dict[str, Any]) -> dict[str, Any]:
    match kind:
        case inspect.Metadata():
            return (kind.extra_json_schema or {}) | _schema(kind.type, sections)
        case inspect.UnionType():  # always `X | None`
            return {"anyOf": [_schema(kind.types[0], sections), {"type": "null"}]}
        case inspect.StructType():
            if kind.cls.__name__ not in sections:
                sections[kind.cls.__name__] = {}  # a section may contain itself
                sections[kind.cls.__name__] = _section(kind, sections)
            return {"$ref": f"#/$defs/{kind.cls.__name__}"}
        case inspect.DictType():
            return {"type": "object", "additionalProperties": _schema(kind.value_type, sections)}
        case inspect.ListType():
            item = _schema(kind.item_type, sections)
            many = {"type": "array", "items": item, "minItems": kind.min_length or 0}
            if isinstance(kind.item_type, inspect.DictType):
                return {"anyOf": [many, item]}
            lone_item = {"allOf": [item, {"not": {"type": "object"}}]}
            return {"anyOf": [many, lone_item]}
        case inspect.StrType() if kind.pattern:
            zero = {"const": 0}  # a duration that an editor's YAML parser reads as a number
            return {"anyOf": [{"type": "string", "pattern": kind.pattern}, zero, _VARIABLE]}
        case inspect.StrType():
            return {"type": ["string", "number", "boolean"]}
        case inspect.LiteralType():
            return {"anyOf": [{"enum": list(kind.values)}, _VARIABLE]}
    # A number or a boolean.
    limits = {name: getattr(kind, key, None) for key, name in _LIMITS.items()}
    scalar = {name: limit for name, limit in limits.items() if limit is not None}
    exponent = [_WITH_EXPONENT] if isinstance(kind, inspect.FloatType) else []
    return {"anyOf": [{"type": _TYPES[type(kind)], **scalar}, *exponent, _VARIABLE]}


def _section(kind: inspect.StructType, sections: dict[str, Any]) -> dict[str, Any]:
    properties = {field.encode_name: _schema(field.type, sections) for field in kind.fields}
    mapping = {
        "description": kind.cls.__doc__,
        "type": "object",
        "properties": properties,
        "required": [field.encode_name for field in kind.fields if field.required],
        "additionalProperties": False,
    }
    shorthand = getattr(kind.cls, "shorthand", None)
    return {"anyOf": [mapping, properties[shorthand]]} if shorthand else mapping
