"""Options as flags of a command."""

import argparse
from collections.abc import Iterable
from typing import Any

from ..declare.options import Option


def flag(option: Option) -> str:
    return "--" + option.name.replace("_", "-")


def add_options(command: argparse.ArgumentParser, options: Iterable[Option]) -> None:
    for option in options:
        settings: dict[str, Any] = {"type": option.kind, "choices": option.choices or None}
        if option.kind is bool:
            settings = {"action": argparse.BooleanOptionalAction}
        elif option.many:
            settings |= {"action": "extend", "nargs": "+"}
        default = " ".join(map(str, option.default)) if option.many else option.default
        text = option.help.text + ("" if default in (None, "") else f" Default: {default}.")
        command.add_argument(
            flag(option), help=text.replace("%", "%%"), default=argparse.SUPPRESS, **settings
        )
