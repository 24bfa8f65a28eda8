"""How the fits of `classify`, `cre` and `grouped_akm` are shown."""

from ...results.display import Display
from ...results.figures.decomposition import SHARES
from ...results.figures.drawing import COLOURS
from ...results.markup import METHOD_COLOURS, METHODS
from ...results.summary import listed
from ..akm.figures import FIGURES as OF_EFFECTS
from .figures import FIGURES

METHODS.update(cre="Random effects", cre_posterior="Posterior", grouped_akm="Grouped")
METHOD_COLOURS.update(cre=COLOURS[2], cre_posterior=COLOURS[4], grouped_akm=COLOURS[3])

_OF_CLASSES = ("firm_class", "label", "firms", "workers", "rows", "mean_outcome", "var_outcome")

DISPLAY = Display(
    sections={
        "parts": lambda rows: listed(rows, labels=3),
        "classes": lambda rows: listed([{name: row[name] for name in _OF_CLASSES} for row in rows]),
        "objectives": lambda rows: listed(rows) if len(rows) > 1 else "",
    },
    figures=[*FIGURES, *SHARES, *OF_EFFECTS],
)
