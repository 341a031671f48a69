"""The interfaces that can be read off the imported package: commands, settings, node messages, public modules.

This also has to run on earlier releases, so it finds internal names by looking for them, not by their module.
"""

import dataclasses
import importlib
import inspect
import json
import sys
import tomllib
from importlib.metadata import distribution
from pathlib import Path
from typing import Literal, get_args, get_origin, get_type_hints

import typer
from pydantic import BaseModel, TypeAdapter

import classcharge
from tests.interface.schemas import from_schema

PARTS = ("commands", "settings", "python", "nodes")
_SPECIAL_METHODS = ("__call__", "__enter__", "__exit__", "__aenter__", "__aexit__", "__iter__", "__len__")


def application():
    """With every command, and so with every module that the commands need."""
    (script,) = distribution("classcharge").entry_points.select(group="console_scripts", name="classcharge")
    return importlib.import_module(script.module).build_app()


def commands(app=None):
    return dict(_command("classcharge", typer.main.get_command(app or application())))


def settings():
    application()
    items = from_schema("site-file", _model("Site").model_json_schema())
    items |= from_schema("dialect", _model("Dialect").model_json_schema())
    for name, kinds in _data_file("presets.toml").items():
        items |= {f"preset {name} {kind}": {} for kind in kinds if kind != "all"}
    return items | {f"personality {name}": {} for name in _data_file("personalities.toml")}


def python():
    items = from_module(importlib.import_module("classcharge.api"))
    testing = importlib.import_module("classcharge.testing")
    fleet = testing.Fleet("ws://127.0.0.1")  # it connects only once it is entered
    items |= {f"classcharge.testing.Fleet.{name}": {} for name in vars(fleet) if not name.startswith("_")}
    return items | from_module(testing)


def nodes():
    """What nodes send each other. During a rolling upgrade they run different releases."""
    application()
    modules = [module for name, module in sys.modules.items() if name.startswith("classcharge.csms.cluster.")]
    (types,) = (module._TYPES for module in modules if hasattr(module, "_TYPES"))
    items = {}
    for name, kind in types.items():
        if dataclasses.is_dataclass(kind):
            items |= from_schema(name, TypeAdapter(kind).json_schema())
    return items


def from_module(module):
    items = {}
    for name in module.__all__:
        value, path = getattr(module, name), f"{module.__name__}.{name}"
        items[path] = {}
        if inspect.isclass(value):
            items |= _class(path, value)
        elif inspect.isfunction(value):
            items |= _call(path, value)
    return items


def _command(name, command):
    yield name, {}
    hints = get_type_hints(inspect.unwrap(command.callback)) if command.callback else {}
    arguments = [each for each in command.params if each.param_type_name == "argument"]
    for position, argument in enumerate(arguments, 1):
        yield from _parameter(f"{name} <{position}>", argument, hints[argument.name]).items()
    for option in command.params:
        if option not in arguments and not option.hidden:
            for flag in (*option.opts, *option.secondary_opts):
                yield from _parameter(f"{name} {flag}", option, hints[option.name]).items()
    for word, each in getattr(command, "commands", {}).items():
        yield from _command(f"{name} {word}", each)


def _parameter(name, parameter, hint):
    items = from_schema(name, TypeAdapter(hint).json_schema(), required=parameter.required)
    traits = items[name]
    traits["type"] = [each for each in traits["type"] if each != "null"]
    ranged = getattr(parameter, "type", parameter)  # where the range is depends on Typer's version
    stated = {"minimum": getattr(ranged, "min", None), "maximum": getattr(ranged, "max", None)}
    traits |= {key: value for key, value in (stated | {"variable": parameter.envvar}).items() if value is not None}
    if not parameter.required:
        traits["default"] = _plain(parameter.default)
    return items


def _class(path, cls):
    items = {f"{path} is-a:{base.__name__}": {} for base in cls.__mro__[1:] if issubclass(base, BaseException)}
    if issubclass(cls, BaseModel):
        items |= from_schema(f"{path} fields", cls.model_json_schema())
    elif not issubclass(cls, BaseException) and not getattr(cls, "_is_protocol", False):
        items |= _call(path, cls)
    if dataclasses.is_dataclass(cls):
        items |= {f"{path}.{field.name}": {} for field in dataclasses.fields(cls) if not field.name.startswith("_")}
    ours = [base for base in cls.__mro__ if base.__module__.split(".")[0] == cls.__module__.split(".")[0]]
    for name in {name for base in ours for name in vars(base) if not name.startswith("_") or name in _SPECIAL_METHODS}:
        member = inspect.getattr_static(cls, name)
        if not hasattr(BaseModel, name) or not issubclass(cls, BaseModel):
            items[f"{path}.{name}"] = {"required": True} if getattr(cls, "_is_protocol", False) else {}
            if inspect.isfunction(member) or isinstance(member, classmethod | staticmethod):
                items |= _call(f"{path}.{name}", getattr(cls, name))
    return items


def _call(path, function):
    items = {f"{path} ()": {"is_async": inspect.iscoroutinefunction(function)}}
    parameters = [each for each in inspect.signature(function).parameters.values() if each.name != "self"]
    for position, parameter in enumerate(parameters, 1):
        name, traits = parameter.name, {}
        if parameter.kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD):
            name = "*" if parameter.kind is parameter.VAR_POSITIONAL else "**"
        else:
            required = parameter.default is parameter.empty
            traits = {"required": True} if required else {"default": _plain(parameter.default)}
            traits |= {} if parameter.kind is parameter.KEYWORD_ONLY else {"position": position}
            traits |= {"positional_only": True} if parameter.kind is parameter.POSITIONAL_ONLY else {}
        if get_origin(parameter.annotation) is Literal:
            traits["choices"] = sorted(get_args(parameter.annotation))
        items[f"{path} ().{name}"] = traits
    return items


def _plain(value):
    """As JSON has it. An object of some other class is only said to be there, since the class may be renamed."""
    return json.loads(json.dumps(value, default=lambda each: str(each) if isinstance(each, Path) else "an object"))


def _model(name):
    def below(cls):
        return {cls, *(each for subclass in cls.__subclasses__() for each in below(subclass))}

    (model,) = (cls for cls in below(BaseModel) if cls.__name__ == name and cls.__module__.startswith("classcharge."))
    return model


def _data_file(name):
    (path,) = Path(classcharge.__file__).parent.rglob(name)
    return tomllib.loads(path.read_text(encoding="utf-8"))
