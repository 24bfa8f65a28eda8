"""The shell's command line, read only as far as is needed to set the session up."""

from dataclasses import dataclass

from ...errors import TwowayError

_WITH_VALUE = {
    "-c", "-cmd", "-f", "-format-file", "-init", "-manual", "-newline", "-nullvalue", "-s",
    "-separator", "-storage-version",
}  # fmt: skip


@dataclass(frozen=True)
class Arguments:
    """`flags` are in order, with one dash and their values. SQL after the database is a `-c`."""

    database: str
    flags: list[tuple[str, str]]

    @classmethod
    def parse(cls, words: list[str]) -> "Arguments":
        flags, plain, rest = [], [], iter(words)
        for word in rest:
            if not word.startswith("-"):
                plain.append(word)
                continue
            flag = word[1:] if word.startswith("--") else word
            value = next(rest, None) if flag in _WITH_VALUE else ""
            if value is None:
                raise TwowayError(f"{word} needs a value. See twoway-sql shell --help.")
            flags.append((flag, value))
        database, *statements = plain or [":memory:"]
        return cls(database, flags + [("-c", statement) for statement in statements])

    def has(self, *names: str) -> bool:
        return any(flag in names for flag, _ in self.flags)
