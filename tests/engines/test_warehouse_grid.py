"""Every function, and each option that changes its SQL, gives in a warehouse what DuckDB gives."""

import pytest
from warehouses import assert_same_as_duckdb

pytestmark = pytest.mark.slow

CONTROLS = {"controls": ["(age - 40) ^ 2 / 100", "order"], "fixed_effects": ["year", "female"]}
MIXTURE = {"classes": 2, "types": 2, "starts": 2}
TWO, FOUR = [2011, 2013], [2011, 2012, 2013, 2014]
# Estimated rhos come from a search by finite differences, which fixes only about eight digits.
RHOS = {"rho_1_2": 0.2, "rho_3_2_stayers": 0.3, "rho_4_3": 0.4}
SPELLS = {"spell_start": "began", "spell_end": "ended", "period": None, "frequency": "month"}

CASES = {
    "akm": {},
    "akm of decimals": {"outcome": 'ln("Pay")', "sample": "connected"},
    "akm with controls": CONTROLS,
    "akm with weights": {"weights": "order", **CONTROLS, "std_errors": True},
    "akm clustered by firm": {**CONTROLS, "std_errors": True, "cluster": "firm"},
    "akm clustered by match": {**CONTROLS, "std_errors": True, "cluster": "match"},
    "akm by events": {"unit": "spell", "weighting": "event", "stayers": "firm_mean"},
    "akm without gaps": {"moves_across_gaps": False, "leverages": "approximate", "draws": 16},
    "akm by group": {"group_by": ["female"], "fixed_effects": ["year"]},
    "akm rolling": {"rolling": 5},
    "akm without periods": {"period": None},
    "between": {"groups": ["firm", "region", "age // 10"], **CONTROLS},
    "gaps": {"trait": "female", "weights": "order", **CONTROLS},
    "gaps by age": {"trait": "age > 40", "fixed_effects": ["year"]},
    "gaps with a baseline": {"trait": "female", "baseline": "region = 'N'", **CONTROLS},
    "classify": {"classes": [2, 3], "covariates": ["age", "region"]},
    "firm_dynamics": {"block": 3, "weights": "order", **CONTROLS},
    "firm_values": {"fixed_effects": ["year"]},
    "classify by means": {"classes": 3, "moments": "mean", "firm_columns": ["age"], "periods": TWO},
    "classify stayers": {"classes": 2, "stayers_only": True, "given": "region"},
    "compare": {"classes": 3, **CONTROLS},
    "compare by group": {"classes": 2, "group_by": ["female"], "weights": "order"},
    "compare by events": {"classes": 3, "weighting": "event", "sample": "connected", **CONTROLS},
    "cre": {"classes": 3, "posterior": True},
    "cre by events": {"classes": 3, "sample": "all", "weighting": "event", "pair_weights": "equal"},
    "grouped_akm": {"classes": 3},
    "grouped_akm with own classes": {"classes": 3, "own_class_movers": 60},
    "describe": {},
    "event_study": {"bins": 2},
    "event_study by coworkers": {"bins": 2, "rank_by": "coworkers"},
    "mobility_bias": {"min_movers": 5, "shares": [0.5, 1], "repetitions": 2, "classes": 2},
    "mobility_bias within firms": {
        "shares": [0.5],
        "repetitions": 1,
        "classes": 2,
        "thinning": "within_firms",
    },
    "mobility_tests": {"bins": 2, "draws": 19, **CONTROLS},
    "blm": {**MIXTURE, "periods": TWO, "worker_traits": ["female"]},
    "blm reclassified": {**MIXTURE, "periods": TWO, "reclassify": 1, "bootstrap": 2},
    "blm two-sided": {**MIXTURE, "periods": TWO, "two_sided": 1},
    "blm_dynamic": {**MIXTURE, "periods": FOUR, "types": [2, 1], "covariates": ["age", "region"]},
    "blm_regression": {"classes": 2, "periods": TWO, "model": "linear"},
    "blm_regression dynamic": {"classes": 2, "periods": FOUR, **RHOS},
    "blm_regression bootstrap": {"classes": 2, "periods": TWO, "model": "linear", "bootstrap": 3},
    "lpr": {**MIXTURE, "worker_traits": ["female"], "firm_traits": ["region"]},
    "lpr of spells": {**MIXTURE, **SPELLS},
    "ams": {"classes": 2, "types": 2, "match_types": 2, "draws": 40, "burn_in": 10, "chains": 1},
}


@pytest.fixture(scope="module", params=["postgres", "spark"])
def source(request):
    engine = request.getfixturevalue(request.param)
    return engine.reader if request.param == "postgres" else engine


@pytest.mark.parametrize("case", CASES)
def test_a_warehouse_gives_what_duckdb_gives(source, case):
    assert_same_as_duckdb(case.split()[0], source, **CASES[case])
