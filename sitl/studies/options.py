"""A study's options are one settings class, from which its flags, help and checks all follow."""

import argparse
from typing import Annotated, Literal, get_args, get_origin

from pydantic import Field, ValidationError

from onboard.base.schema import S, Section, expectation
from onboard.errors import InputError

# Below this, the rounds needed run into the tens of thousands.
Epsilon = Annotated[float, Field(ge=0.01, le=0.5)]
Count = Annotated[int, Field(ge=1, le=1_000_000)]
Rule = Literal["crowd", "paper", "solo"]


class Seeded(Section):
    seed: int = Field(0, ge=0, description="the same seed gives the same result")


class Flown(Seeded):
    set: tuple[str, ...] = Field((), description="fix a scenario key in every flight")


class Sampled(Seeded):
    trials: Count = Field(1000, description="trials for each point")


def add_options(parser: argparse.ArgumentParser, options: type[Section]) -> None:
    """A flag for each field. A required field is a positional argument."""
    for name, field in options.model_fields.items():
        kind, default, text = field.annotation, field.default, field.description or ""
        if field.is_required():
            parser.add_argument(name, metavar=name.upper(), help=text)
        elif kind is bool:
            text += f" (default: {'on' if default else 'off'})"
            parser.add_argument(_flag(name), action=argparse.BooleanOptionalAction, help=text)
        elif default == ():
            parser.add_argument(_flag(name), action="append", metavar="KEY=VALUE", help=text)
        elif tuple in map(get_origin, (kind, *get_args(kind))):
            text += f" (default: {' '.join(map(_shown, default))})" if default else ""
            parser.add_argument(_flag(name), nargs="+", metavar="X", help=text)
        else:
            text += f": {', '.join(get_args(kind))}" if get_origin(kind) is Literal else ""
            text += "" if default is None else f" (default: {_shown(default)})"
            parser.add_argument(_flag(name), metavar="X", help=text)


def read_options(args: argparse.Namespace, options: type[S]) -> S:
    given = {name: getattr(args, name) for name in options.model_fields}
    try:
        return options.model_validate({k: v for k, v in given.items() if v is not None})
    except ValidationError as error:
        problem = error.errors()[0]
        if not problem["loc"]:
            raise InputError(str(problem["ctx"]["error"])) from None
        flag = _flag(str(problem["loc"][0]))
        raise InputError(f"{flag}: {expectation(problem)}, got {problem['input']}") from None


def _flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def _shown(value: object) -> str:
    return f"{value:.3g}" if isinstance(value, float) else str(value)
