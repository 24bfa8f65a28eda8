"""`simulate`: a panel from a model, with its true effects as columns."""

from collections.abc import Sequence
from dataclasses import fields
from importlib import import_module
from typing import Annotated, Literal

from ...declare import declare, options
from ...declare.options import CLASSES, MAX_CLASSES, MAX_TYPES, TYPES, Help
from ...errors import TwowayError
from ...jobs.job import Job
from ...results.markup import METHOD_NOTES, METHODS
from ...results.tables import DECOMPOSITION, Column, Result, Table
from ...sql import Sql, aliased, identifier, joined, render

METHODS.update(simulate="Truth")
METHOD_NOTES.update(simulate="moments of the simulated effects")

MAX_ROWS = 200_000_000
# The most that drawing takes at once, as measured, where it is not that of the BLM models.
_ROW_BYTES = {"akm": 65, "cre": 80, "ams": 160, "lpr": 175, "spells": 220}
_FIRM_BYTES = 200

# The folder of each model that is not named after it.
_FOLDERS = {"cre": "classes"} | dict.fromkeys(["search", "blm_dynamic", "blm_regression"], "blm")
Model = Literal["akm", "cre", "blm", "search", "blm_dynamic", "blm_regression", "lpr", "ams"]
_WITH_TYPES = ("blm", "search", "blm_dynamic", "lpr", "ams")
_WITH_MATCHES = (*_WITH_TYPES, "blm_regression")
_WITH_CLASSES = ("cre", *_WITH_MATCHES)
Rho = Annotated[
    float, Help("For the dynamic models: as in blm_dynamic.", minimum=-0.99, maximum=0.99)
]
_PERIODS = (1, 2, 3, 4, 5, 6)


def _of(*models: str) -> tuple[str, ...]:
    return tuple(f"model={model}" for model in models)


PANEL = Table(
    "panel",
    "Simulated records, one for each worker and period.",
    [
        Column("worker", "BIGINT", "The worker, from 1."),
        Column("firm", "BIGINT", "The firm, from 1; NULL out of work."),
        Column("period", "BIGINT", "The period."),
        Column("outcome", "DOUBLE", "The sum of the true effects and an error."),
        Column("worker_effect", "DOUBLE", "The true worker effect."),
        Column("firm_effect", "DOUBLE", "The true firm effect."),
        Column("firm_class", "BIGINT", "The true class, from 1.", _of(*_WITH_CLASSES)),
        Column("worker_type", "BIGINT", "The true type, from 1.", _of(*_WITH_TYPES)),
        Column("match_effect", "DOUBLE", "The true match effect.", _of(*_WITH_MATCHES)),
        Column("match_type", "BIGINT", "The true match type, from 1.", _of("ams")),
        Column("spell_start", "DATE", "The first day of the spell.", ("form=spells",)),
        Column("spell_end", "DATE", "The last day of the spell.", ("form=spells",)),
    ],
    level="record",
)


@declare(PANEL, DECOMPOSITION)
def simulate(
    job: Job,
    *,
    model: Annotated[Model, Help("The model, named after its estimator, or search.")] = "akm",
    workers: Annotated[int, Help("The number of workers.", minimum=2)] = 10_000,
    firms: Annotated[int, Help("The number of firms, which differ in size.", minimum=2)] = 1_000,
    periods: Annotated[
        Sequence[int],
        Help(
            "The list of periods. blm_dynamic takes four, by default the first four.",
            minimum=-(10**18),
            maximum=10**18,
        ),
    ] = _PERIODS,
    mobility: Annotated[
        float, Help("The chance, each period, that a worker draws a new job.", minimum=0, maximum=1)
    ] = 0.1,
    sorting: Annotated[
        float, Help("The correlation of a worker's effect with a new job's.", minimum=-1, maximum=1)
    ] = 0.3,
    worker_sd: Annotated[float, Help("The standard deviation of worker effects.", minimum=0)] = 0.3,
    firm_sd: Annotated[float, Help("The standard deviation of firm effects.", minimum=0)] = 0.15,
    noise_sd: Annotated[float, Help("The standard deviation of errors.", minimum=0)] = 0.2,
    heteroskedasticity: Annotated[
        float,
        Help(
            "Error variance falls with firm size to this power; 0 makes it equal.",
            minimum=-4,
            maximum=4,
        ),
    ] = 0.5,
    classes: Annotated[
        int,
        Help(
            "The number of firm classes, where the model has them.", minimum=1, maximum=MAX_CLASSES
        ),
    ] = CLASSES,
    within_class: Annotated[
        float,
        Help("For cre: the part of var_firm that is within classes.", minimum=0, maximum=1),
    ] = 0.3,
    types: options.Types = TYPES,
    complementarity: Annotated[
        float,
        Help(
            "For the BLM models and lpr: how much a firm one standard deviation better multiplies "
            "worker effects, less 1. With 0, pay is additive.",
            minimum=-1,
            maximum=1,
        ),
    ] = 0.2,
    parameters: Annotated[
        str | None,
        Help(
            "For blm and blm_dynamic: a stored fit to draw from. For blm also a table or file "
            "with the columns worker_type, firm_class, mean, sd and share."
        ),
    ] = None,
    rho_1_2: Rho = 0.227,
    rho_3_2_movers: Rho = 0.246,
    rho_3_2_stayers: Rho = 0.681,
    rho_4_3: Rho = 0.651,
    state_dependence: Annotated[
        float, Help("For the dynamic models: the part of the last firm's effect that stays in pay.")
    ] = 0.2,
    endogeneity: Annotated[
        float,
        Help(
            "For ams and the dynamic models: how much moves depend on the match effect or the "
            "wage shock. With 0, mobility is exogenous.",
            minimum=-5,
            maximum=5,
        ),
    ] = 1.0,
    matching: Annotated[
        Literal["positive", "negative"], Help("For search: the sign of assortative matching.")
    ] = "positive",
    form: Annotated[
        Literal["panel", "spells"], Help("For lpr: a row for each period, or dated spells.")
    ] = "panel",
    match_types: Annotated[
        int, Help("For ams: the number of match types.", minimum=1, maximum=MAX_TYPES)
    ] = 3,
    match_sd: Annotated[
        float, Help("For ams: the standard deviation of match effects.", minimum=0)
    ] = 0.15,
    seed: options.Seed = 0,
    name: options.Name = "simulate",
    con: options.Connection = None,
) -> Result:
    """Simulate a panel whose true worker and firm effects are known.

    Its decomposition is that of the true effects over all rows, or for the BLM models and search
    in the period before any move. The result can be passed to an estimator as its data.
    """
    if len(set(periods)) < max(len(periods), 2):
        raise TwowayError(
            f"periods is {list(periods)}, but must list two or more different periods, such as "
            "[2010, 2011, 2012]."
        )
    if max(workers * len(periods), 10 * firms) > MAX_ROWS:
        raise TwowayError(
            f"simulate makes at most {MAX_ROWS:,} rows and {MAX_ROWS // 10:,} firms. Ask for "
            "fewer workers, periods or firms."
        )
    if model == "blm_dynamic" and tuple(periods) == _PERIODS:
        periods = _PERIODS[:4]
    if form == "spells" and model != "lpr":
        raise TwowayError(f"form='spells' is for the model lpr, not {model}. Leave it out.")
    if parameters is not None and model not in ("blm", "blm_dynamic"):
        raise TwowayError(f"parameters is for blm and blm_dynamic, not {model}. Leave it out.")
    rows, row_bytes = workers * len(periods), _ROW_BYTES.get(form) or _ROW_BYTES.get(model, 135)
    job.resources.hold(rows * row_bytes + firms * _FIRM_BYTES, f"to draw {rows:,} rows")
    from ...udfs.akm.simulation import Economy

    shape = {field.name: job.options[field.name] for field in fields(Economy)}
    economy = Economy(**shape | {"periods": len(periods)})
    simulator = import_module(f"..{_FOLDERS.get(model, model)}.simulate", __package__)
    simulated = simulator.draw(job, economy, **{**job.options, "periods": sorted(periods)})
    panel = job.gateway.load(**simulated.columns)
    columns = joined(_stored(c) for c in PANEL.columns if c.name in simulated.columns)
    tables = {
        "panel": render("simulate/panel.panel", panel=panel, columns=columns),
        "decomposition": DECOMPOSITION.of_rows(simulated.truth),
    }
    return Result(tables, job.gateway.row("simulate/panel.counts", panel=panel))


def _stored(column: Column) -> Sql:
    """The column with its declared type and its NULLs."""
    if column.name == "period":
        return identifier(column.name)
    step = {"BIGINT": "id", "DOUBLE": "number", "DATE": "day"}[column.type or ""]
    return aliased(render(f"simulate/panel.{step}", column=identifier(column.name)), column.name)
