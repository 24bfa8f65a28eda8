"""Wages net of controls go back to their own rows."""

import pandas as pd
import pytest

import twoway_sql as tw


def test_rows_may_move_up_while_the_controls_are_fitted():
    """DuckDB closes the gaps of the second jobs once it has written more than the threshold."""
    frame = tw.simulate(workers=50_000, firms=100)["panel"].df()
    frame = pd.concat([frame, frame.assign(outcome=frame.outcome - 1)])
    options = {"types": 2, "classes": 1, "starts": 1, "max_iterations": 2}

    def estimates(threshold):
        with tw.connect(config={"checkpoint_threshold": threshold}) as con:
            fit = tw.lpr(frame, fixed_effects=["period"], con=con, **options)
            return [row[2] for row in fit["decomposition"].fetchall()]

    # Only the order of sums differs.
    assert estimates("4MB") == pytest.approx(estimates("1TB"), abs=1e-9)
