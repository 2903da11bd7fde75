"""What programs can rely on, as one fact to a line, read from whichever evpn-df is installed.

An addition brings new lines, and a removal or a change takes one away. What would break a caller by being
added, such as a required argument, is spelled so that it changes a line.
"""

import enum
import importlib
import inspect
import re
from pathlib import Path
from types import NoneType, UnionType
from typing import Annotated, Literal, Union, get_args, get_origin

import msgspec
import typer

import evpn_df
from evpn_df._cli.main import app

_BOUND = re.compile(r"(.*) is at (least|most) (\S+)")


def broken(pinned, present):
    """The pinned facts that no longer hold. A bound may have been widened, or dropped, but none added."""
    before, now, required = _bounds(pinned), _bounds(present), _required(present)
    eased = {
        name for name, parts in _required(pinned).items() if name in required and required[name] <= parts
    }
    lost = [
        fact
        for fact in pinned
        if fact not in present and not _BOUND.fullmatch(fact) and not _required([fact]).keys() & eased
    ]
    return lost + [
        f"{name} is now at {side} {bound:g}"
        for (name, side), bound in now.items()
        if name in pinned
        and (
            (name, side) not in before
            or (bound > before[name, side] if side == "least" else bound < before[name, side])
        )
    ]


def _required(facts):
    """What was required may become optional."""
    matches = (re.fullmatch(r"(.*) requires \((.*)\)", fact) for fact in facts)
    return {match[1]: set(match[2].split(", ")) - {""} for match in matches if match}


def _bounds(facts):
    return {(match[1], match[2]): float(match[3]) for match in map(_BOUND.fullmatch, facts) if match}


def _range(name, least, most):
    for side, bound in (("least", least), ("most", most)):
        if bound is not None:
            yield f"{name} is at {side} {bound}"


def python():
    for module in map(importlib.import_module, ("evpn_df", "evpn_df.client")):
        for name in module.__all__:
            yield from _object(f"{module.__name__}.{name}", getattr(module, name))


def _object(name, thing):
    yield name
    if inspect.isfunction(thing):
        yield from _signature(name, thing)
    if not inspect.isclass(thing):
        return
    for base in thing.__mro__[1:-1]:
        if base.__module__ == "builtins":
            yield f"{name} is a {base.__name__}"
    if issubclass(thing, msgspec.Struct):
        yield from _signature(name, thing)
    ours = [base for base in thing.__mro__ if base.__module__.startswith("evpn_df")]
    for member in {member for base in ours for member in vars(base)}:
        if not member.startswith("_") or member in ("__init__", "__enter__", "__exit__"):
            yield from _object(f"{name}.{member}", getattr(thing, member))


def _signature(name, function):
    named = [
        each
        for each in inspect.signature(function).parameters.values()
        if each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)
    ]
    yield f"{name} requires ({', '.join(sorted(each.name for each in named if each.default is each.empty))})"
    for position, each in enumerate(named):
        if each.kind is not each.KEYWORD_ONLY:
            yield f"{name} takes {each.name} in position {position}"
        if each.kind is not each.POSITIONAL_ONLY:
            yield f"{name} takes {each.name}=" + ("" if each.default is each.empty else repr(each.default))


def commands():
    root = typer.main.get_command(app)
    for name, command in {"evpn-df": root, **root.commands}.items():
        yield name
        arguments = [each for each in command.params if each.param_type_name == "argument"]
        labels = {each: [f"argument {number}"] for number, each in enumerate(arguments, 1)}
        labels |= {each: each.opts + each.secondary_opts for each in command.params if each not in labels}
        yield f"{name} requires ({', '.join(sorted(labels[each][0] for each in labels if each.required))})"
        for parameter, spellings in labels.items():
            for spelling in spellings:
                yield from _parameter(f"{name} {spelling}", parameter)


def _parameter(name, parameter):
    yield name
    yield f"{name} {'is a flag' if getattr(parameter, 'is_flag', False) else 'takes a value'}"
    yield f"{name} defaults to {parameter.default or None}"
    if parameter.multiple or parameter.nargs == -1:
        yield f"{name} may be repeated"
    if parameter.envvar:
        yield f"{name} is read from {parameter.envvar}"
    yield from (f"{name} may be {choice}" for choice in getattr(parameter.type, "choices", ()))
    yield from _range(name, getattr(parameter.type, "min", None), getattr(parameter.type, "max", None))


def configuration():
    yield from _table("configuration", defined("AgentConfig"))
    yield from _table("scenario", defined("Scenario"))


def defined(name):
    """A private class, in whichever module this release keeps it."""
    root = Path(evpn_df.__file__).parent
    (path,) = (each for each in root.rglob("*.py") if f"\nclass {name}(" in each.read_text())
    module = ".".join(path.relative_to(root.parent).with_suffix("").parts)
    return getattr(importlib.import_module(module), name)


def _table(name, schema):
    fields = msgspec.structs.fields(schema)
    yield f"{name} requires ({', '.join(sorted(each.encode_name for each in fields if each.required))})"
    for field in fields:
        key = f"{name}.{field.encode_name}"
        yield key
        if isinstance(field.default, str | int | float):
            yield f"{key} defaults to {field.default}"
        yield from _value(key, field.type)


def _value(key, kind):
    origin, arguments = get_origin(kind), get_args(kind)
    if origin in (Union, UnionType):
        for each in arguments:
            yield from () if each is NoneType else _value(key, each)
    elif origin is Annotated:
        yield from _range(key, arguments[1].ge, arguments[1].le)
        yield from _value(key, arguments[0])
    elif origin is tuple:
        yield f"{key} takes a list"
        yield from _value(key, arguments[0])
    elif origin is Literal:
        yield from (f"{key} may be {choice}" for choice in arguments)
    elif kind in (bool, int, float):
        yield f"{key} takes {kind.__name__}"
    elif inspect.isclass(kind) and issubclass(kind, enum.Enum):
        yield from (f"{key} may be {choice.name.lower().replace('_', '-')}" for choice in kind)
    elif inspect.isclass(kind) and issubclass(kind, msgspec.Struct) and not kind.__struct_config__.array_like:
        yield from _table(key, kind)
    else:
        yield f"{key} takes text"


def shape(name, value):
    """The fields of a JSON document, and their types. A null or an empty list says nothing of a type."""
    yield name
    if isinstance(value, dict):
        for key, inner in value.items():
            yield from shape(f"{name}.{key}", inner)
    elif isinstance(value, list):
        yield f"{name} is a list"
        for inner in value:
            yield from shape(f"{name}[]", inner)
    elif value is not None:
        yield f"{name} is { ({bool: 'a boolean', str: 'text'}.get(type(value), 'a number')) }"
