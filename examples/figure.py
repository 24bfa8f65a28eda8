"""Draws the README's figure from a simulated panel: python examples/figure.py [OUT.png]"""

import sys
from pathlib import Path

import twoway_sql as tw

DEFAULT = Path(__file__).resolve().parents[1] / "docs" / "decomposition.png"


def main(target: Path) -> None:
    # Few movers at each firm, as in a short panel, so that the plug-in bias is plain to see.
    panel = tw.simulate(workers=100_000, firms=10_000, mobility=0.04)
    fit = tw.akm(panel)
    figure = fit.plot("decomposition")
    figure.set_figheight(3.0)
    figure.savefig(target, dpi=130)


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else DEFAULT)
