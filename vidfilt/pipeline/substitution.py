"""Puts a pipeline's parameters in place of `$name`."""

import re
from collections.abc import Mapping

from vidfilt.core.errors import suggest
from vidfilt.pipeline.reader import Item, Place
from vidfilt.stages.parameters import canonical

MAX_LENGTH = 100_000
_MENTION = re.compile(r"(?P<escape>\$?)\$(?:\{(?P<braced>[\w -]+)\}|(?P<bare>\w+))")


def substitute(item: Item, parameters: Mapping[str, Item]) -> Item:
    """A value that is only `$name` takes the parameter as it is, also a list or nothing. In other text, it is text."""
    value = item.value
    if isinstance(value, list):
        return Item([substitute(each, parameters) for each in value], item.place)
    if isinstance(value, dict):
        return Item({key: substitute(each, parameters) for key, each in value.items()}, item.place)
    if not (isinstance(value, str) and "$" in value):
        return item
    if value.startswith("$$"):
        return Item("$" + _filled(value[2:], parameters, item.place), item.place)
    if value.startswith("$"):
        mention = _MENTION.match(value)
        first = canonical(mention["braced"] or mention["bare"]) if mention else None
        whole = first if mention and mention.end() == len(value) else canonical(value[1:])
        if whole in parameters:
            return parameters[str(whole)]
        if first not in parameters:
            raise _unknown(first or canonical(value[1:]), parameters, item.place)
    return Item(_filled(value, parameters, item.place), item.place)


def _filled(text: str, parameters: Mapping[str, Item], place: Place) -> str:
    length = len(text)

    def fill(mention: re.Match[str]) -> str:
        nonlocal length
        name = canonical(mention["braced"] or mention["bare"])
        if name not in parameters and not mention["braced"]:
            return mention[0]  # such as a price, or a file's name
        if mention["escape"]:
            return mention[0][1:]
        if name not in parameters:
            raise _unknown(name, parameters, place)
        value = parameters[name].value
        if value is None or isinstance(value, list | dict):
            kind = "empty" if value is None else "a list or a mapping"
            raise place.error(f"'{name}' is {kind}, so it cannot stand inside text. Give it one word or number.")
        if (length := length + len(str(value))) > MAX_LENGTH:
            raise place.error(f"with its parameters filled in, this text has over {MAX_LENGTH} characters.")
        return str(value)

    return _MENTION.sub(fill, text)


def _unknown(name: str, parameters: Mapping[str, Item], place: Place) -> Exception:
    return place.error(f"'{name}' is not under 'parameters'. {suggest(name, parameters)}")
