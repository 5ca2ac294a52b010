"""Loads a user's own class: a scorer, a controller or an attacker."""

import importlib
from collections.abc import Callable
from typing import TypeVar, cast

from onboard.errors import InputError

T = TypeVar("T")


def load_plugin(setting: str, name: str, base: Callable[..., T]) -> T:
    """Build the subclass of `base` that `name` gives as module:Class. Errors name `setting`."""
    module, _, class_name = name.partition(":")
    if not (module and class_name):
        raise InputError(f"{setting}: expected module:Class, got {name!r}")
    # mypy lets an abstract class pass as a callable, but not as a type.
    base_class = cast(type[T], base)
    try:
        kind = getattr(importlib.import_module(module), class_name)
        if isinstance(kind, type) and issubclass(kind, base_class):
            return kind()
    except ModuleNotFoundError as error:
        raise InputError(f"{setting} {name}: {error}; is it on PYTHONPATH?") from None
    except Exception as error:
        raise InputError(f"{setting} {name}: {type(error).__name__}: {error}") from None
    raise InputError(f"{setting} {name}: expected a subclass of crowdvet.{base_class.__name__}")
