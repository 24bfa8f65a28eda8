"""A made-up register in a labelled Stata file: python examples/register.py FILE [WORKERS]

Firms' premia are 25% wider in the second era. Women work at firms that pay less, and get on
average 85% of the premium that men get. The least productive firms pay no premium to anyone.
"""

import sys
from pathlib import Path

import pyreadstat

import twoway_sql as tw

LABELS = {
    "era": {1: "2008-2013", 2: "2014-2019"},
    "sex": {1: "Men", 2: "Women"},
    "educ": {1: "School", 2: "Vocational", 3: "University"},
}
QUERY = """
    WITH people AS (
        SELECT
            worker,
            1 + (worker * 0.618034 % 1 < 0.5 - 0.6 * avg(firm_effect))::INTEGER AS sex,
            least(greatest(round(1 + 2 * avg(worker_effect) + 2 * (worker * 0.414214 % 1)), 1), 3)
                ::INTEGER AS educ
        FROM twoway.simulate_panel
        GROUP BY worker
    )
    SELECT
        worker::INTEGER AS person, firm::INTEGER AS employer, period::INTEGER AS year,
        1 + (year >= 2014)::INTEGER AS era, sex, educ,
        (20 + worker % 31 + year - 2008)::INTEGER AS age,
        round(4 + 2 * firm_effect, 3) AS value_added,
        4.2 + outcome - firm_effect - 0.08 * (sex = 2)::INTEGER
            + greatest(firm_effect + 0.15, 0) * [1, 1.25][era]
                * [1, 0.6 + 0.5 * (firm * 0.732051 % 1)][sex]
            + 0.004 * educ * (year - 2008) - 0.0002 * educ * (age - 40) ^ 2 AS lwage
    FROM twoway.simulate_panel JOIN people USING (worker)
    ORDER BY person, year
"""


def write_register(path: Path, workers: int = 60_000) -> None:
    con = tw.connect()
    tw.simulate(workers=workers, firms=workers // 12, periods=range(2008, 2020), con=con)
    pyreadstat.write_dta(con.sql(QUERY).df(), str(path), variable_value_labels=LABELS)


if __name__ == "__main__":
    write_register(Path(sys.argv[1]), *map(int, sys.argv[2:]))
