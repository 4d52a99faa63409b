"""Every name that a user's program can depend on: `python tests/packaging/interface.py`.

At each release, save its output in interfaces/. It finds things by their kind and not by their
module, so that it runs on any release.
"""

import dataclasses
import importlib
import inspect
import pkgutil

import click
import msgspec
from prometheus_client import REGISTRY

import cleancross
from cleancross.cli import main
from cleancross.model.events import EVENT_MODELS
from cleancross.model.findings import Alert, Finding, HealthAlert
from cleancross.rules.catalogue import ALL_CHECKS
from cleancross.settings import Section

SECTIONS = {
    "Policy": "policy",
    "Tables": "rulebook",
    **{
        f"{name.title()}Settings": name for name in ("store", "kafka", "live", "webhook", "console")
    },
    "FileSettings": "files",
    "RegistrySettings": "registry",
}


def _commands(command, path):
    yield f"command {path}"
    for parameter in command.params:
        flags = [flag for flag in parameter.opts + parameter.secondary_opts if flag[0] == "-"]
        for flag in flags:
            yield f"flag {path} {flag}"
            for choice in getattr(parameter.type, "choices", ()):
                yield f"flag {path} {flag} {choice}"
        if parameter.envvar:
            yield f"variable {path} {parameter.envvar}"
    if isinstance(command, click.Group):
        context = click.Context(command)
        for name in command.list_commands(context):
            yield from _commands(command.get_command(context, name), f"{path} {name}")


def _keys(schema, path, definitions):
    """A model's fields, with those nested in them and the words that they may hold."""
    if "$ref" in schema:
        schema = definitions[schema["$ref"].rpartition("/")[2]]
    yield from (f"{path} = {word}" for word in schema.get("enum", ()))
    for name, inner in schema.get("properties", {}).items():
        yield f"{path}.{name}"
        yield from _keys(inner, f"{path}.{name}", definitions)
    nested = [schema.get("items"), schema.get("additionalProperties"), *schema.get("anyOf", ())]
    for inner in nested:
        if isinstance(inner, dict):
            yield from _keys(inner, path, definitions)


def _subclasses(kind):
    for subclass in kind.__subclasses__():
        yield subclass
        yield from _subclasses(subclass)


def _python():
    for name in cleancross.__all__:
        yield f"python {name}"
    for name in inspect.signature(cleancross.check).parameters:
        yield f"python check({name})"
    fields = [field.name for field in dataclasses.fields(cleancross.Report)]
    yield from (f"python Report.{n}" for n in [*fields, *dir(cleancross.Report)] if n[0] != "_")
    yield from (f"python Finding.{name}" for name in Finding.__struct_fields__)


def names():
    for module in pkgutil.walk_packages(cleancross.__path__, "cleancross."):
        if module.name != "cleancross.__main__":
            importlib.import_module(module.name)
    found = {*_commands(main, "cleancross"), *_python()}
    found |= {f"setting rulebook.checks_off = {check.name}" for check in ALL_CHECKS}
    found |= {f"metric {m.name}" for m in REGISTRY.collect() if m.name.startswith("cleancross")}
    models = {f"event {name}": model for name, model in EVENT_MODELS.items()}
    for model in _subclasses(Section):
        if model.__name__ in SECTIONS:
            models[f"setting {SECTIONS[model.__name__]}"] = model
    schemas = {path: model.model_json_schema() for path, model in models.items()}
    schemas |= {
        f"output {s.__name__}": msgspec.json.schema(s) for s in (Finding, Alert, HealthAlert)
    }
    for path, schema in schemas.items():
        found.update(_keys(schema, path, schema.get("$defs")))
    return sorted(found)


if __name__ == "__main__":
    print(*names(), sep="\n")
