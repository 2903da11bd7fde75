"""Options that several commands take together, declared once."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from functools import wraps
from typing import Any


@dataclass(frozen=True)
class OptionGroup:
    """A command's parameter of such a type stands for the fields, each an option or a further group."""


def _is_group(parameter: inspect.Parameter) -> bool:
    return isinstance(parameter.annotation, type) and issubclass(parameter.annotation, OptionGroup)


def _flattened(target: Callable[..., Any]) -> list[inspect.Parameter]:
    found = []
    for each in inspect.signature(target).parameters.values():
        found += _flattened(each.annotation) if _is_group(each) else [each.replace(kind=each.KEYWORD_ONLY)]
    return found


def _call(target: Callable[..., Any], values: dict[str, Any]) -> Any:
    return target(
        **{
            name: _call(each.annotation, values) if _is_group(each) else values[name]
            for name, each in inspect.signature(target).parameters.items()
        }
    )


def with_groups_expanded(command: Callable[..., None]) -> Callable[..., None]:
    """The command as Typer must see it: with a parameter for each option."""

    @wraps(command)
    def flat(**values: Any) -> None:
        _call(command, values)

    parameters = _flattened(command)
    flat.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    flat.__annotations__ = {each.name: each.annotation for each in parameters}
    return flat
