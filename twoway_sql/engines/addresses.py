"""The URLs of warehouses, and keeping their passwords out of every message."""

import re
from urllib.parse import unquote

from ..errors import TwowayError

SPARK_URL = "sc://"

_HOST = r"(?:\[[^@/\]]*\]|[^:@/?,]*)(?::\d*)?"
_POSTGRES = re.compile(
    r"postgres(?:ql)?://(?:[^:@/?]*(?::(?P<password>[^@/]*))?@)?"
    rf"(?P<place>{_HOST}(?:,{_HOST})*(?:/[^@?]*)?)(?:\?(?P<settings>[^?]*))?"
)
_SECRET_SETTING = re.compile(r"(?i)(?:password|token|secret)=([^&;]*)")
_ANY_URL = re.compile(r"(?is)\b((?:postgres(?:ql)?(?:\+\w+)?|sc)://).*")


def is_postgres_url(text: str) -> bool:
    return text.startswith(("postgresql://", "postgres://"))


def is_url(value: object) -> bool:
    return isinstance(value, str) and _ANY_URL.match(value) is not None


def refuse_url(path: object, what: str) -> None:
    """Before any message quotes it as a path."""
    if is_url(path):
        raise TwowayError(f"{what} is a DuckDB file, not a URL. Give a warehouse's URL as source.")


def hide_urls(text: str) -> str:
    """Text that may quote a URL, cut where that begins: nothing tells where a password ends."""
    return _ANY_URL.sub(r"\1...", text)


class Address:
    """A URL's `label`, which names the server and the database and nothing else."""

    def __init__(self, url: str) -> None:
        secrets = _SECRET_SETTING.findall(url)
        if url.startswith(SPARK_URL):
            found = re.fullmatch(r"(sc://[^@/;?]+)(/(;.*)?)?", url)
            self.label = found[1] if found else ""
        else:
            found = _POSTGRES.fullmatch(url)
            if found and _is_sound(url, found["settings"]):
                secrets.append(found["password"] or "")
                self.label = f"postgresql://{found['place']}"
            else:
                self.label = ""
        if not self.label:
            # The driver would take a part of the password for the host, and quote that.
            raise TwowayError(
                "source is not a well-formed URL. Write postgresql://user:password@host:port/"
                "database or sc://host:port. In a password, write @ as %40, / as %2F, ? as %3F, "
                "& as %26 and % as %25."
            )
        forms = {form for secret in secrets for form in (secret, unquote(secret)) if form}
        self._secrets = sorted(forms, key=len, reverse=True)

    def scrub(self, message: str) -> str:
        for secret in self._secrets:
            message = message.replace(secret, "***")
        return message


def _is_sound(url: str, settings: str | None) -> bool:
    pairs = (settings or "").split("&") if settings else []
    return not re.search(r"%(?![0-9a-fA-F]{2})|%00|\0", url) and all(
        re.fullmatch(r"\w+=[^=]*", pair) and ("@" not in pair or pair.startswith("user="))
        for pair in pairs
    )
