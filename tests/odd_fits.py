"""A database of fits whose names, ids and labels look like markup, formulas and mathematics."""

import twoway_sql as tw

LABELS = ["$x$", "<script>", "=1+1", "a_b|c&"]
NAME = "<script>document.title='ran'</script>$x^$"


def fill(con):
    tw.simulate(workers=1500, firms=40, mobility=0.3, con=con)
    con.execute(
        """
        CREATE TABLE records AS
        SELECT 'person-' || worker AS worker, '=1+' || firm AS firm, period, outcome,
            $labels[1 + worker % 4] AS region
        FROM twoway.simulate_panel
        """,
        {"labels": LABELS},
    )
    tw.akm("records", fixed_effects=["period"], con=con)
    tw.akm("records", group_by="region", name=NAME, con=con)
    tw.event_study("records", con=con)
    tw.describe("records", con=con)
    return con
