"""How a fit of `ams` is shown."""

from ...results.display import Display, Layouts, Tables, in_turn
from ...results.figures.decomposition import SHARES
from ...results.markup import METHOD_NOTES, METHODS
from ...results.summary import labelled, listed
from .figures import FIGURES

METHODS.update(ams="AMS")
METHOD_NOTES.update(ams="the latent types of Abowd, McKinney and Schmutte")

_SECTIONS: Layouts = {
    "effects": lambda rows: labelled(rows, "kind"),
    "waic": lambda rows: listed(rows, labels=0, most=100) if len(rows) > 1 else "",
    "trait_regressions": lambda rows: labelled(rows, "trait", "method", "term"),
}


def _arrange(tables: Tables, layouts: Layouts) -> list[str]:
    return [text for text in in_turn(tables, layouts) if text]


DISPLAY = Display(_SECTIONS, [*FIGURES, *SHARES], _arrange)
