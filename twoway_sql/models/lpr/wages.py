"""The wages of `lpr`, uncensored and net of controls. Rows out of work stay as they are."""

from collections.abc import Mapping

from ...jobs.job import Job
from ...panel.checks import Checks
from ...panel.fields import Field, terms_of
from ...panel.panel import Panel
from ...panel.records import recount
from ...sql import Sql, identifier, joined, select_all


def net_wages(job: Job, records: Sql, fields: Mapping[str, Field]) -> Mapping[str, Sql]:
    """Replace the outcome in the records, and return the tables of the controls."""
    gateway, terms = job.gateway, terms_of(fields)
    own = {
        n: f
        for n, f in fields.items()
        if f.terms or n in ("worker", "firm", "period", "outcome", "top_code")
    }
    if not terms and "top_code" not in own:
        return {}
    job.need_records({"controls or fixed_effects": terms})
    checks = Checks(gateway, records, {n: f for n, f in own.items() if n != "period"})
    if checks.of_others:
        checks.check_others()
    usable = joined([checks.of_core, checks.of_others or True], " AND ")
    with gateway.scope() as kept:
        paid = gateway.table(
            "lpr/records.paid", records=records, kept=joined(map(identifier, own)), usable=usable
        )
        _, _, centre, low, high = gateway.row("panel/records.census", records=paid, usable=True)
        panel = Panel(
            records=paid, columns=(*own, "line"), centre=centre, spread=high - low, terms=terms
        )
        panel = recount(job, panel, "paid")

        from ...panel.controls import net_panel
        from ...panel.top_codes import impute

        panel = net_panel(job, impute(job, panel, own) if "top_code" in own else panel)
        (lacking,) = gateway.row("lpr/records.forget_wages", records=records, usable=usable)
        gateway.run("lpr/records.set_wages", records=records, paid=panel.records)
        tables = {
            name: gateway.table("gateway.select_all", relation=Sql(f"({query})"))
            for name, query in panel.tables.items()
        }
        kept += tables.values()
    if lacking:
        job.warn(f"{lacking:,} wages lack a control or a fixed effect, and count as not observed.")
    return {name: select_all(table) for name, table in tables.items()}
