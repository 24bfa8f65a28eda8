"""The words with which registers say that a value is unknown, and what to tell users of them."""

from typing import Any

from .text_shapes import MISSING

# In lower case. English, German, French, Italian, Spanish, Portuguese, Dutch and Nordic.
WORDS = sorted(
    {word.lower() for word in MISSING if word}
    | {"-", "--", "?", "..", "none", "nil", "n.a.", "n/d", "missing", "unknown", "not known"}
    | {"(blank)", "(null)", "#null!", "not available", "not applicable", "no answer", "refused"}
    | {"unbekannt", "fehlend", "k.a.", "keine angabe", "inconnu", "manquant", "sconosciuto"}
    | {"mancante", "desconocido", "desconhecido", "ignorado", "onbekend", "ukendt", "ukjent"}
    | {"okänd", "uoplyst", "tuntematon"}
)


def means_unknown(label: str) -> bool:
    return label.strip().lower() in WORDS


def shown(value: Any) -> str:
    """As a user would type it."""
    return str(int(value) if isinstance(value, float) and value.is_integer() else value)


def code_remedy(column: str, code: str) -> str:
    return f"If it means unknown, give missing={f'{column}={code}'!r}."
