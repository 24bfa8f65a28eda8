"""The tables and figures of an article: python examples/paper.py REGISTER.dta FOLDER

`make paper` runs it on the register of register.py, and docs/paper.md reads the results.
"""

import shutil
import sys
from pathlib import Path

import twoway_sql as tw

NAMES = {
    "lwage": "the log wage",
    "educ#year": "education × year",
    "i.educ#(age - 40)^2": "age profile",
}
SIDES = {"Between employer": "Between firms", "Within employer": "Within firms"}


def main(register: Path, folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    con = tw.connect(folder / "paper.duckdb")
    columns = {"worker": "person", "firm": "employer", "period": "year", "outcome": "lwage"}
    data = dict(columns, data=register, con=con)
    model = dict(data, fixed_effects=["educ#year"], controls=["i.educ#(age - 40)^2"])
    recent = dict(model, keep="era = 2")

    def table(name, fit, **options):
        print(tw.table(fit, **options))
        tw.table(fit, output=folder / f"{name}.tex", **options)

    def figure(name, fit):
        fit.plot(name).savefig(folder / f"{name}.pdf")

    table("description", tw.describe(**data, keep="era = 2"), digits=3)
    figure("event_study", tw.event_study(**recent))

    eras = tw.akm(**model, group_by=["era"], std_errors=True, name="eras")
    table("decomposition", eras, methods=["plug_in", "leave_out"], labels=NAMES)
    eras.save(folder / "effects.dta")
    methods = tw.compare(**recent)
    table("methods", methods, labels=NAMES)
    figure("headline", methods)

    table("between", tw.between(**model, group_by=["era"]), labels=SIDES)
    gaps = tw.gaps(**recent, trait="sex", reference=1, baseline="value_added < 3.7")
    table("gaps", gaps)

    # The checks: is pay additive, are moves exogenous, and would fewer movers change the answer?
    figure("residuals", eras)
    table("tests", tw.mobility_tests(**recent), digits=2)
    figure("var_firm", tw.mobility_bias(**recent, shares=[0.2, 0.5, 1], repetitions=3))

    tw.report(con, folder / "report.html")
    shutil.copy(Path(__file__).with_name("paper.tex"), folder)
    con.close()


if __name__ == "__main__":
    main(Path(sys.argv[1]), Path(sys.argv[2]))
