"""The API's OpenAPI document, made from its routes and from this console's settings."""

from importlib.metadata import version

import msgspec
from aiohttp import web

from cleancross.console import api
from cleancross.console.access import API
from cleancross.console.api import Route, Schema
from cleancross.console.options import ConsoleSettings
from cleancross.console.visit import Visit
from cleancross.investigation import cases

_PROBLEMS = {
    400: "A parameter or the body cannot be used",
    401: "The token is missing or not known",
    403: "The role, the host name or the origin is not allowed",
    404: "There is no such subject that this user may see",
    409: "The id fits several subjects, or a case is not in a state that allows the action",
    413: "The body is too large",
    415: "The body is not sent as application/json",
    503: "The store did not answer",
}
# A character that `str.strip` keeps, spelt so that every regex dialect reads it alike.
_NOT_BLANK = (
    "[^\\t-\\r\\u001c-\\u0020\\u0085\\u00a0\\u1680\\u2000-\\u200a"
    "\\u2028\\u2029\\u202f\\u205f\\u3000]"
)
_ID = {
    "name": "id",
    "in": "path",
    "required": True,
    "description": "An alert's id, or the subject's own id if no other subject has it",
    "schema": {"type": "string", "minLength": 1},
}
_FIRST, _THIS = "$response.body#/items/0/alert_id", "$response.body#/alert_id"
_LINKS = {
    "list_alerts": {"first": {"operationId": "show_alert", "parameters": {"id": _FIRST}}},
    "show_alert": {
        "bundle": {"operationId": "download_bundle", "parameters": {"id": _THIS}},
        "act": {"operationId": "act_on_cases", "requestBody": {"ids": [_THIS]}},
    },
}


def show_document(visit: Visit, console: ConsoleSettings) -> web.Response:
    return api.json_response(document(console, visit.cases))


def document(console: ConsoleSettings, settings: cases.CaseSettings) -> Schema:
    types: list[object] = [api.Problem, api.CaseAction]
    types += [route.gives for route in api.ROUTES if not isinstance(route.gives, str)]
    references, schemas = msgspec.json.schema_components(
        types, ref_template="#/components/schemas/{name}"
    )
    reference_of = dict(zip(types, references, strict=True))
    _add_rules_of_actions(schemas["CaseAction"], settings)
    paths: dict[str, Schema] = {}
    for route in api.ROUTES:
        paths.setdefault(API + route.path, {})[route.method.lower()] = _operation(
            route, reference_of
        )
    return {
        "openapi": "3.1.0",
        "info": {"title": "cleancross", "version": version("cleancross")},
        "paths": paths,
        "components": {
            "schemas": schemas,
            "securitySchemes": {"token": {"type": "http", "scheme": "bearer"}},
        },
        "security": [] if console.is_open else [{"token": []}],
    }


def _operation(route: Route, reference_of: dict[object, Schema]) -> Schema:
    if isinstance(route.gives, str):
        content: Schema = {route.gives: {}}
    else:
        content = {"application/json": {"schema": reference_of[route.gives]}}
    by_id = "{id}" in route.path
    statuses = [400, 401, 403, *[404, 409] * (by_id or bool(route.takes))]
    statuses += [*[413, 415] * bool(route.takes), 503]
    problem = {"application/problem+json": {"schema": reference_of[api.Problem]}}
    operation: Schema = {
        "operationId": route.answer.__name__,
        "summary": route.summary,
        "parameters": [_ID] if by_id else list(map(_parameter, route.parameters)),
        "responses": {"200": {"description": "Done", "content": content}}
        | {str(n): {"description": _PROBLEMS[n], "content": problem} for n in statuses},
    }
    if links := _LINKS.get(route.answer.__name__):
        operation["responses"]["200"]["links"] = links
    if route.takes:
        body = {"application/json": {"schema": reference_of[route.takes]}}
        operation["requestBody"] = {"required": True, "content": body}
    return operation


def _parameter(parameter: api.Parameter) -> Schema:
    many = {"type": "array", "items": parameter.schema}
    return {
        "name": parameter.name,
        "in": "query",
        "description": parameter.description + ". Repeat it to match any" * parameter.repeats,
        "schema": many if parameter.repeats else parameter.schema,
    }


def _add_rules_of_actions(schema: Schema, settings: cases.CaseSettings) -> None:
    """Which fields go with which action: more than the body's type can say."""
    fields = schema.pop("properties")
    fields["disposition"]["enum"] = [*settings.meanings, cases.UNSPECIFIED]
    shapes = []
    for name, action in cases.ACTIONS.items():
        needs_note = action in cases.NEEDS_NOTE
        for note in ("reason", "note"):
            for assignee in (["assignee"], ["to"]) if name == "assign" else ([],):
                allowed = [
                    "ids",
                    "revisions",
                    note,
                    *assignee,
                    *["disposition"] * (name == "close"),
                ]
                own = {each: fields[each] for each in allowed} | {"action": {"const": name}}
                if needs_note:
                    own[note] = own[note] | {"pattern": _NOT_BLANK}
                required = ["ids", "action", *assignee, *[note] * needs_note]
                closed = {"type": "object", "additionalProperties": False}
                shapes.append(closed | {"properties": own, "required": required})
    del schema["required"], schema["additionalProperties"]
    schema["anyOf"] = shapes
