"""An event's Avro schema, from its JSON Schema."""

from typing import Any

Schema = dict[str, Any]

_PLAIN = {"string": "string", "integer": "long", "boolean": "boolean"}


def avro_record(event: Schema) -> Schema:
    """Every optional field may be null, which stands for its default."""
    definitions, written = event.get("$defs", {}), set()

    def record(schema: Schema) -> Schema | str:
        name = schema["title"]
        if name in written:  # Avro defines a name once, and refers to it afterwards
            return name
        written.add(name)
        fields = [
            field(key, value, key in schema["required"])
            for key, value in schema["properties"].items()
        ]
        return {"type": "record", "name": name, "namespace": "cleancross", "fields": fields}

    def field(name: str, schema: Schema, required: bool) -> Schema:
        if "const" in schema:
            return {"name": name, "type": "string", "default": schema["const"]}
        choices = schema.get("anyOf", [schema])
        [value] = [choice for choice in choices if choice.get("type") != "null"]
        kind, doc = type_of(value)
        if not required or len(choices) > 1 or "null" in value.get("type", ()):
            kind = ["null", kind]
        default = {} if required else {"default": None}
        return {"name": name, "type": kind, **default, **({"doc": doc} if doc else {})}

    def type_of(schema: Schema) -> tuple[Any, str]:
        if "$ref" in schema:
            return record(definitions[schema["$ref"].rpartition("/")[2]]), ""
        if schema["type"] == "array":
            items, doc = type_of(schema["items"])
            return {"type": "array", "items": items}, doc
        if "enum" in schema:  # text, not an Avro enum, so that a new value is no new schema
            return "string", "One of " + ", ".join(schema["enum"])
        kinds = [schema["type"]] if isinstance(schema["type"], str) else schema["type"]
        if kinds == ["string", "integer"]:
            return "long", "Nanoseconds since 1970"
        return _PLAIN[kinds[0]], schema.get("description", "")

    whole = record(event)
    assert isinstance(whole, dict)
    return whole
