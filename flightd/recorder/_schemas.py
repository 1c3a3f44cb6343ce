"""JSON schemas that Foxglove can read.

Its parser wants a `type` on every node, and takes no reference, choice, tuple or list of lists. One such
node makes it refuse the whole topic. A field that cannot be put in its terms is left out of the schema.
"""

from typing import Any

Schema = dict[str, Any]

IMAGE_NAME = "foxglove.CompressedImage"
IMAGE: Schema = {
    "type": "object",
    "properties": {
        "timestamp": {
            "type": "object",
            "properties": {"sec": {"type": "integer"}, "nsec": {"type": "integer"}},
        },
        "frame_id": {"type": "string"},
        "data": {"type": "string", "contentEncoding": "base64"},
        "format": {"type": "string"},
        "t": {"type": "number"},
        "sequence": {"type": "integer"},
    },
}


def flattened(schema: Schema) -> Schema:
    """From pydantic's schema of a message."""
    return _node(schema, schema.get("$defs", {})) or {"type": "object"}


def _node(node: Schema, definitions: dict[str, Schema]) -> Schema | None:
    if "$ref" in node:
        return _node(definitions[node["$ref"].rpartition("/")[2]], definitions)
    if "anyOf" in node:
        choices = [_node(choice, definitions) for choice in node["anyOf"] if choice.get("type") != "null"]
        if all(choice and choice["type"] == "object" for choice in choices):
            fields = {
                name: part for choice in choices if choice for name, part in choice["properties"].items()
            }
            return {"type": "object", "properties": fields}
        return choices[0] if len(choices) == 1 else None
    match node.get("type"):
        case "object":
            parts = {name: _node(part, definitions) for name, part in node.get("properties", {}).items()}
            return {"type": "object", "properties": {name: part for name, part in parts.items() if part}}
        case "array":
            item = _node(node.get("items") or node.get("prefixItems", [{}])[0], definitions)
            return {"type": "array", "items": item} if item and item["type"] != "array" else None
        case None:
            return None
        case scalar:
            return {"type": scalar}
