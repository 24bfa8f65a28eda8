"""A mixture that cannot be held against leave_out for lack of memory says so."""

import pytest

import twoway_sql as tw
from twoway_sql.models.classes import cross_check


@pytest.mark.parametrize("function", [tw.blm, tw.lpr])
def test_a_check_that_does_not_fit_in_memory_draws_a_warning(monkeypatch, function):
    panel = tw.simulate(workers=3000, firms=30, periods=[1, 2], mobility=0.5)
    options = {"classes": 2, "types": 2, "starts": 1, "max_iterations": 5}
    message = f"{function.__name__} is not checked against leave_out, for lack of memory"
    assert message not in " ".join(function(panel, **options).warnings)
    monkeypatch.setattr(cross_check, "fit_bytes", lambda *sizes: 1e18)
    assert message in " ".join(function(panel, **options).warnings)
