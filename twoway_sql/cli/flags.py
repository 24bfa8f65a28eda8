"""Options as flags of a command."""

import argparse
from collections.abc import Iterable, Sequence
from typing import Any

from ..declare.options import Option


def flag(option: Option) -> str:
    return "--" + option.name.replace("_", "-")


class _Several:
    """Reads one value, or numbers that `joined_lists` or the user has put commas between."""

    def __init__(self, option: Option) -> None:
        self._kind, self.__name__ = option.kind, option.kind.__name__

    def __call__(self, text: str) -> Any:
        parts = text.split(",")
        return [*map(int, parts)] if all(map(str.isdecimal, parts)) else self._kind(text)


def joined_lists(parser: argparse.ArgumentParser, words: Sequence[str]) -> list[str]:
    """`--types 3 6` as `--types 3,6`. A flag of many values would take the data's name too."""
    actions = [action for action in parser._actions if isinstance(action.type, _Several)]
    flags, result = {name for action in actions for name in action.option_strings}, list(words[:2])
    for word in words[2:]:
        if result[-2] in flags and (result[-1].replace(",", "") + word).isdecimal():
            result[-1] += f",{word}"
        else:
            result.append(word)
    return result


def add_options(command: argparse.ArgumentParser, options: Iterable[Option]) -> None:
    for option in options:
        settings: dict[str, Any] = {"type": option.kind, "choices": option.choices or None}
        if option.kind is bool:
            settings = {"action": argparse.BooleanOptionalAction}
        elif option.many:
            settings |= {"action": "extend", "nargs": "+"}
        elif option.or_list:
            settings["type"] = _Several(option)
        default = " ".join(map(str, option.default)) if option.many else option.default
        text = option.help.text + ("" if default in (None, "") else f" Default: {default}.")
        command.add_argument(
            flag(option), help=text.replace("%", "%%"), default=argparse.SUPPRESS, **settings
        )
