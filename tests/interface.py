"""Everything that a user's program can rely on: names, arguments, settings, flags and web routes.

To pin a release, with its code first on the path:  python tests/interface.py > tests/stored/interface-COMMIT.json
"""

import dataclasses
import inspect
import json

import typer.main
from pydantic import BaseModel

import usvnet
from usvnet.cli import app
from usvnet.web.app import create_app

REQUIRED = "requires"
_DETECTION = ("NetSettings", "LmtSettings", "UsvsegSettings")
# By name, as they lie in other modules in earlier releases, whose functions took them as **settings.
_MODELS = {
    "detect": _DETECTION,
    "import_calls": ("ImportSettings",),
    "locate": (*_DETECTION, "AssignmentSettings"),
    "label_behaviour": ("PoseSettings", "MaskSettings", "VideoSettings"),
    "Run.evaluate": ("EvaluationSettings",),
    "cluster": ("EmbeddingSettings", "ArburSettings"),
    "link": ("LinkSettings",),
    "read_events": ("ReadSettings",),
}


def _models(base=BaseModel):
    for model in base.__subclasses__():
        if model.__module__.startswith("usvnet."):
            yield model
        yield from _models(model)


def _defaults(model, place):
    for name, field in model.model_fields.items():
        if isinstance(field.default, BaseModel):
            yield from _defaults(type(field.default), f"{place}.{name}")
        elif not field.is_required():
            yield f"{place}.{name}", repr(field.default)


def _function(name, function):
    parameters = [
        parameter for parameter in inspect.signature(function).parameters.values() if parameter.name != "self"
    ]
    named = [parameter for parameter in parameters if parameter.kind is not parameter.VAR_KEYWORD]
    yield f"{name} {REQUIRED}", [parameter.name for parameter in named if parameter.default is parameter.empty]
    for position, parameter in enumerate(named):
        if parameter.kind is not parameter.KEYWORD_ONLY:
            yield f"{name}({parameter.name}) position", position
        if parameter.default is not parameter.empty:
            yield f"{name}({parameter.name})", repr(parameter.default)
    for model in [model for model in _models() if model.__name__ in _MODELS.get(name, ())]:
        yield from _defaults(model, f"{name} {model.__name__}")
        if named != parameters:
            yield from ((f"{name}({setting})", "None") for setting in model.model_fields)


def _class(cls):
    yield cls.__name__, "class"
    for base in cls.__mro__[1:] if issubclass(cls, Exception) else ():
        yield f"{cls.__name__} is a {base.__name__}", True
    for field in dataclasses.fields(cls) if dataclasses.is_dataclass(cls) else ():
        yield f"{cls.__name__}.{field.name}", "attribute"
    for name, member in inspect.getmembers(cls):
        if inspect.isfunction(member) and not name.startswith("_"):
            yield from _function(f"{cls.__name__}.{name}", member)
        elif not name.startswith("_") and not issubclass(cls, Exception):
            yield f"{cls.__name__}.{name}", "attribute"


def _python():
    public = {name: getattr(usvnet, name) for name in usvnet.__all__}
    yield from _function("Run", usvnet.Run)
    for name, thing in public.items():
        yield f"usvnet.{name}", True
        if inspect.isfunction(thing):
            yield from _function(name, thing)
            thing = thing.__annotations__["return"]
        if inspect.isclass(thing) and thing.__module__.startswith("usvnet."):
            yield from _class(thing)


def _command(name, command):
    arguments = [flag for flag in command.params if flag.param_type_name == "argument"]
    spellings = {flag.name: [*flag.opts, *flag.secondary_opts] for flag in command.params}
    spellings |= {argument.name: [f"argument {number}"] for number, argument in enumerate(arguments, 1)}
    yield f"{name} {REQUIRED}", [max(spellings[flag.name], key=len) for flag in command.params if flag.required]
    for flag in command.params:
        takes_several = getattr(flag, "multiple", False) or flag.nargs < 0
        kind = "switch" if getattr(flag, "is_flag", False) else "values" if takes_several else "value"
        for spelling in spellings[flag.name]:
            yield f"{name} {spelling}", kind
            if not flag.required:
                yield f"{name} {spelling} default", str(flag.default)
    for word, inner in getattr(command, "commands", {}).items():
        yield from _command(f"{name} {word}", inner)


def _routes():
    for path, methods in create_app(None, None, None, None, None).openapi()["paths"].items():
        for method, operation in methods.items():
            route, parameters = f"{method.upper()} {path}", operation.get("parameters", [])
            yield f"{route} {REQUIRED}", [parameter["name"] for parameter in parameters if parameter["required"]]
            for parameter in parameters:
                yield f"{route} {parameter['name']}", parameter["in"]
                if "default" in parameter["schema"]:
                    yield f"{route} {parameter['name']} default", parameter["schema"]["default"]


def describe_interface():
    """One entry for each promise, so that a release's entries must all be found again in a later one's."""
    return dict([*_python(), *_command("usvnet", typer.main.get_command(app)), *_routes()])


if __name__ == "__main__":
    entries = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in sorted(describe_interface().items()))
    print("{", ",\n".join(entries), "}", sep="\n")
