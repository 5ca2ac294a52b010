"""Reads a settings file as people save it."""

import codecs
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import yaml

from onboard.base.schema import KeyPath, S, validate
from onboard.errors import InputError

# Both are far above any real file. They stop a wrong file or an alias bomb early.
_MAX_BYTES = 1 << 20
_MAX_VALUES = 20_000
# A word processor, or a web page, puts these in place of the quotes that YAML knows.
_CURLY_QUOTED = re.compile(r"[\u2018-\u201f\xab](.*)[\u2018-\u201f\xbb]")


def read_text(path: Path) -> str:
    """A small text file in UTF-8, UTF-16 or UTF-32, with or without a byte-order mark."""
    try:
        with path.open("rb") as file:
            raw = file.read(_MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    if len(raw) > _MAX_BYTES:
        raise InputError(f"{path}: larger than {_MAX_BYTES} bytes; is this the right file?")
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif b"\0" in raw[:2]:
        encoding = "utf-16-be" if raw[0] == 0 else "utf-16-le"
    else:
        encoding = "utf-8-sig"
    # A legacy code page is harmless in a comment. In a value, `_Tree` refuses the marker.
    text = raw.decode(encoding, errors="replace").rstrip("\x1a")
    # Text pasted from a web page brings no-break spaces, which YAML takes for letters.
    return text.replace("\u00a0", " ")


class _Tree:
    """A YAML document with every scalar left as text, and the line of every key.

    The schema then does the typing, so YAML's guesses (`010` as 8, `1e-3` as text, `no` as
    false, a MAC address as a base-60 number) never apply.
    """

    def __init__(self, text: str, source: str) -> None:
        self._source = source
        self._values = self._characters = 0
        self._lines: dict[KeyPath, int] = {}
        try:
            root = yaml.compose(text, Loader=yaml.SafeLoader)
            self.data = None if root is None else self._convert(root, ())
        except yaml.MarkedYAMLError as error:
            line = error.problem_mark.line + 1 if error.problem_mark else 1
            hint = " (use spaces, not tabs)" if "'\\t'" in str(error.problem) else ""
            raise InputError(f"{source}, line {line}: not YAML: {error.problem}{hint}") from None
        except yaml.YAMLError:
            raise InputError(f"{source}: not a text file") from None
        except RecursionError:
            raise InputError(f"{source}: nested too deeply") from None

    def line_of(self, path: KeyPath) -> int | None:
        return self._lines.get(path)

    def _refuse(self, node: yaml.Node, problem: str) -> InputError:
        return InputError(f"{self._source}, line {node.start_mark.line + 1}: {problem}")

    def _convert(self, node: yaml.Node, path: KeyPath) -> Any:
        self._values += 1
        if self._values > _MAX_VALUES:
            raise self._refuse(node, f"more than {_MAX_VALUES} values")
        if isinstance(node, yaml.SequenceNode):
            return [self._convert(item, (*path, i)) for i, item in enumerate(node.value)]
        if isinstance(node, yaml.MappingNode):
            return self._mapping(node, path)
        text = self._text(node)
        if "\ufffd" in text or "\0" in text:
            raise self._refuse(node, "this value is not plain text; save the file as UTF-8")
        return None if node.tag.endswith(":null") else text

    def _text(self, node: yaml.Node) -> str:
        self._characters += len(node.value)
        if self._characters > _MAX_BYTES:
            raise self._refuse(node, f"its aliases come to more than {_MAX_BYTES} characters")
        text: str = node.value.strip()
        is_plain = isinstance(node, yaml.ScalarNode) and not node.style
        return quoted[1] if is_plain and (quoted := _CURLY_QUOTED.fullmatch(text)) else text

    def _mapping(self, node: yaml.MappingNode, path: KeyPath) -> dict[str, Any]:
        merged: dict[str, Any] = {}
        own: dict[str, Any] = {}
        for key_node, value_node in node.value:
            if not isinstance(key_node, yaml.ScalarNode):
                raise self._refuse(key_node, "a key must be a plain word")
            key = self._text(key_node)
            if key == "<<" and isinstance(value_node, yaml.MappingNode):
                merged |= self._convert(value_node, path)
                continue
            here = (*path, key)
            if key in own:
                name = ".".join(map(str, here))
                raise self._refuse(key_node, f"{name}: duplicate of line {self._lines[here]}")
            self._lines[here] = key_node.start_mark.line + 1
            own[key] = self._convert(value_node, here)
        return merged | own


def load(model: type[S], path: Path, overrides: Sequence[str] = ()) -> S:
    """Read `path` as `model`. Each override is `dotted.key=value`, and beats the file."""
    tree = _Tree(read_text(path), str(path))
    data = {} if tree.data is None else tree.data
    if not isinstance(data, dict):
        # The content is not shown: a key file given by mistake would end up in the message.
        raise InputError(f"{path}: expected keys and values, such as `name: value`")
    for override in overrides:
        _apply(data, override)
    if overrides:
        return validate(model, data, f"{path} with {' '.join(overrides)}")
    return validate(model, data, str(path), tree.line_of)


def _apply(data: dict[str, Any], override: str) -> None:
    dotted, equals, text = override.partition("=")
    if not equals:
        raise InputError(f"{override!r}: expected KEY=VALUE, such as radio.loss=0.4")
    *parents, last = dotted.strip().split(".")
    for parent in parents:
        if not isinstance(data.get(parent), dict):
            data[parent] = {}
        data = data[parent]
    data[last] = _Tree(text, override).data
