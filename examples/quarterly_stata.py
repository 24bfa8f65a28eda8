"""From quarterly records with second jobs, in a Stata file, to a stored fit.

    python examples/quarterly_stata.py [FOLDER]

Writes register.dta and wages.duckdb to the folder, by default a temporary one.
"""

import sys
import tempfile
from pathlib import Path

import pyreadstat

import twoway_sql as tw


def write_register(path: Path) -> None:
    """A made-up register: four quarters a year in rising prices, and some small second jobs."""
    con = tw.connect()
    tw.simulate(workers=5_000, firms=300, periods=range(2010, 2016), mobility=0.2, con=con)
    frame = con.sql("""
        WITH main_jobs AS (
            SELECT
                worker AS person, firm AS employer, 4 * (period - 1960) + range AS quarter,
                25 + worker % 30 + period - 2010 AS age,
                8000 * exp(outcome) * 1.02 ** (period - 2010) AS pay
            FROM twoway.simulate_panel, range(4)
        )
        FROM main_jobs
        UNION ALL
        SELECT * REPLACE (1 + (employer + person) % 300 AS employer, pay / 2 AS pay)
        FROM main_jobs
        WHERE person % 7 = 0 AND quarter % 4 > 0
    """).df()
    pyreadstat.write_dta(frame, str(path), variable_format={"quarter": "%tq"})


def main(folder: Path) -> None:
    write_register(folder / "register.dta")
    with tw.connect(folder / "wages.duckdb") as con:
        tw.read(folder / "register.dta", table="quarters", con=con)
        con.execute("""
            CREATE TABLE prices AS
            SELECT range AS period, 100 * 1.02 ** (range - 2010) AS price FROM range(2010, 2016);

            CREATE VIEW years AS FROM twoway_annual('quarters', worker := 'person',
                firm := 'employer', period := 'quarter', earnings := 'pay', keep := ['age']);
            CREATE VIEW real_pay AS FROM twoway_deflate('years', 'prices', base := 2010);
            CREATE TABLE full_time AS FROM twoway_full_time('real_pay');
        """)
        # akm keeps each year's main job, and counts the second jobs in its sample table.
        options = {"outcome": "ln(earnings)", "fixed_effects": ["period"]}
        print(tw.akm("full_time", **options, name="annual", con=con))


if __name__ == "__main__":
    if len(sys.argv) > 1:
        main(Path(sys.argv[1]))
    else:
        with tempfile.TemporaryDirectory() as scratch:
            main(Path(scratch))
