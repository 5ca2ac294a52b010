"""The base of every settings section, and validation errors that a person can act on."""

import difflib
from collections.abc import Callable, Iterator, Mapping
from typing import Annotated, Any, TypeVar, get_args

from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from onboard.errors import InputError

SYSTEM_IDS = 256
"""The length of an array that is indexed by system id."""
SystemId = Annotated[int, Field(ge=1, le=255)]
KeyPath = tuple[str | int, ...]


class Section(BaseModel):
    """Frozen settings. Unknown keys, NaN and infinity are refused."""

    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        allow_inf_nan=False,
        defer_build=True,
    )

    @model_validator(mode="before")
    @classmethod
    def _bare_heading_means_defaults(cls, value: object) -> object:
        return {} if value is None else value


S = TypeVar("S", bound=Section)


def validate(
    model: type[S],
    data: object,
    source: str,
    line_of: Callable[[KeyPath], int | None] | None = None,
) -> S:
    """Build `model`, or raise an `InputError` naming `source`, each key and what it expects."""
    try:
        return model.model_validate(data)
    except ValidationError as error:
        problems = []
        for detail in error.errors():
            line = line_of(detail["loc"]) if line_of else None
            place = f"{source}, line {line}" if line else source
            key = ".".join(map(str, detail["loc"]))
            problems.append(": ".join(filter(None, [place, key, _explain(model, detail)])))
        raise InputError("\n".join(problems)) from None


def expectation(detail: Mapping[str, Any]) -> str:
    """What pydantic wanted, in our words."""
    return str(detail["msg"]).replace("Input should be", "expected").split(", unable")[0]


def _explain(model: type[Section], detail: Mapping[str, Any]) -> str:
    kind = detail["type"]
    if kind == "extra_forbidden":
        return _unknown_key(model, detail["loc"])
    if kind == "missing":
        return "this key is required"
    if kind == "value_error":
        return str(detail["ctx"]["error"])
    shapes = {"model_type": "expected keys and values", "tuple_type": "expected a list"}
    expected = shapes.get(kind, expectation(detail))
    found = "nothing" if detail["input"] is None else f"{detail['input']!r:.60}"
    return f"{expected}, got {found}"


def _unknown_key(model: type[Section], path: KeyPath) -> str:
    parent = [part for part in path[:-1] if isinstance(part, str)]
    known = [key.split(".") for key in keys_of(model)]
    siblings = [key[-1] for key in known if key[:-1] == parent]
    name = str(path[-1]).lower()
    guesses = (
        [key for key in siblings if key.startswith(f"{name}_")]
        or [".".join(key) for key in known if key[-1] == name]
        or difflib.get_close_matches(name, siblings, n=1)
    )
    if guesses:
        return f"unknown key; did you mean {guesses[0]}?"
    return f"unknown key; expected one of {', '.join(siblings)}"


def keys_of(model: type[Section]) -> Iterator[str]:
    """Every dotted key of `model`, sections included."""
    for name, field in model.model_fields.items():
        yield name
        for kind in (field.annotation, *get_args(field.annotation)):
            if isinstance(kind, type) and not get_args(kind) and issubclass(kind, Section):
                yield from (f"{name}.{key}" for key in keys_of(kind))
