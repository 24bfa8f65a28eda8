"""Each plain-SQL macro, declared once: its statement and its reference entry follow from this."""

from typing import Any, Literal, NamedTuple


class Parameter(NamedTuple):
    """`kind` names the step of `macros/script.sql` that reads the argument."""

    name: str
    kind: Literal[
        "table", "column", "optional_column", "name", "names", "number", "fraction", "flag", "text"
    ]
    default: Any
    help: str


class Macro(NamedTuple):
    name: str
    step: str
    summary: str
    returns: str
    parameters: tuple[Parameter, ...]


def _column(name: str, help: str) -> Parameter:
    return Parameter(name, "column", name, help)


def _period_or_null(meaning: str) -> Parameter:
    return Parameter("period", "optional_column", "period", f"The period; NULL {meaning}.")


_DATA = Parameter("data", "table", None, "The name of a table, a view or a CTE.")
_WORKER = _column("worker", "The worker's id.")
_FIRM = _column("firm", "The firm's id.")
_PERIOD = _column("period", "The period.")
_OUTCOME = _column("outcome", "The outcome, such as ln(earnings).")
_EARNINGS = _column("earnings", "Earnings, in levels.")
_QUARTER = _column("period", "The quarter or month: a date, 2019Q3, 20193 or 2019-08.")
_RECORDS = (_DATA, _WORKER, _FIRM, _PERIOD, _OUTCOME)
_ANY_RECORDS = (_DATA, _WORKER, _FIRM, _period_or_null("to keep second jobs"), _OUTCOME)
_MOVES_ACROSS_GAPS = Parameter(
    "moves_across_gaps", "flag", True, "Whether a move counts when periods are missing in between."
)
_INPUT_ROWS = "The input's rows that are kept, with all their columns."

MACROS = (
    Macro(
        "twoway_panel",
        "macros/careers.panel",
        "One row for each worker and period: the main job, among rows with no missing value.",
        "worker, firm, period, outcome",
        _RECORDS,
    ),
    Macro(
        "twoway_spells",
        "macros/careers.spells",
        "One row for each run of periods with one main employer, with its mean outcome.",
        "worker, spell, firm, first_period, last_period, periods, outcome",
        (
            *_RECORDS,
            Parameter("gap_ends_spell", "flag", False, "Whether a missing period ends a spell."),
        ),
    ),
    Macro(
        "twoway_movers",
        "macros/careers.movers",
        "One row for each move, with the mean outcomes of the spells before and after it.",
        "worker, from_firm, to_firm, from_outcome, to_outcome, from_period, to_period",
        (*_RECORDS, _MOVES_ACROSS_GAPS),
    ),
    Macro(
        "twoway_connected_set",
        "macros/sets.connected_set",
        "The rows that akm uses with sample='connected'.",
        _INPUT_ROWS,
        _ANY_RECORDS,
    ),
    Macro(
        "twoway_leave_out_set",
        "macros/sets.leave_out_set",
        "The rows that akm uses with sample='leave_out'.",
        _INPUT_ROWS,
        _ANY_RECORDS,
    ),
    Macro(
        "twoway_group_moments",
        "macros/careers.group_moments",
        "Moments of moves by origin and destination class, and of stayers by class.",
        "kind, from_class, to_class, count, from_mean, to_mean, from_variance, to_variance, "
        "covariance, spell_mean, spell_variance",
        (
            _DATA,
            Parameter("classes", "table", None, "A table with the columns firm and firm_class."),
            *_RECORDS[1:],
            _MOVES_ACROSS_GAPS,
        ),
    ),
    Macro(
        "twoway_full_time",
        "macros/filters.full_time",
        "Keeps earnings above a fraction of their period's mean: full-time equivalents.",
        _INPUT_ROWS,
        (
            _DATA,
            _EARNINGS,
            _period_or_null("for one mean over all rows"),
            Parameter("fraction", "fraction", 0.325, "The threshold, as a fraction of the mean."),
        ),
    ),
    Macro(
        "twoway_strict_movers",
        "macros/filters.strict_movers",
        "Keeps stayers, and of movers only long unbroken spells on both sides of a move.",
        _INPUT_ROWS,
        (
            *_RECORDS,
            Parameter("min_periods", "number", 3, "The consecutive periods needed at each firm."),
            Parameter(
                "interior", "flag", True, "Whether to drop those spells' first and last rows."
            ),
        ),
    ),
    Macro(
        "twoway_min_firm_size",
        "macros/filters.min_firm_size",
        "Keeps firms with enough workers, on average over the periods in which they appear.",
        _INPUT_ROWS,
        (
            _DATA,
            _WORKER,
            _FIRM,
            _period_or_null("to count distinct workers over all rows"),
            Parameter("min_workers", "number", 10, "The smallest size that is kept."),
        ),
    ),
    Macro(
        "twoway_split_spells",
        "macros/earnings.split_spells",
        "Cuts dated spells at the turn of the year: one row for each spell and year.",
        "The input, and the columns year and days (of the spell in that year, both ends counted).",
        (
            _DATA,
            _column("spell_start", "The spell's first day."),
            _column("spell_end", "The spell's last day."),
        ),
    ),
    Macro(
        "twoway_annual",
        "macros/earnings.annual",
        "Sums quarterly or monthly earnings to one row for each worker, firm and year.",
        "worker, firm, period (the year), earnings, quarters (with earnings), and any kept columns",
        (
            _DATA,
            _WORKER,
            _FIRM,
            _QUARTER,
            _EARNINGS,
            Parameter(
                "keep", "names", None, "Other columns; each gets its last value in the year."
            ),
        ),
    ),
    Macro(
        "twoway_work_pattern",
        "macros/earnings.work_pattern",
        "The quarters with earnings in each job and year, with the quarter on either side.",
        "worker, firm, period (the year), sixqwindow, sixqsum, sixqleft, sixqright, sixqinter, "
        "sixq4th",
        (_DATA, _WORKER, _FIRM, _QUARTER, _EARNINGS),
    ),
    Macro(
        "twoway_deflate",
        "macros/earnings.deflate",
        "Divides earnings by a price index.",
        "The input, with the earnings column in constant prices.",
        (
            _DATA,
            Parameter("prices", "table", None, "A table with the columns period and price."),
            Parameter("earnings", "name", "earnings", "The column to deflate."),
            _PERIOD,
            Parameter("base", "text", None, "The period whose prices are used; NULL for the last."),
        ),
    ),
    Macro(
        "twoway_winsorize",
        "macros/earnings.winsorize",
        "Pulls the values beyond two quantiles in to those quantiles.",
        "The input, with that column changed.",
        (
            _DATA,
            Parameter("outcome", "name", "outcome", "The column to change."),
            Parameter("lower", "fraction", 0.0001, "The lower quantile, from 0 to 1."),
            Parameter("upper", "fraction", 0.9999, "The upper quantile, from 0 to 1."),
        ),
    ),
    Macro(
        "twoway_residualize",
        "macros/earnings.residualize",
        "Regresses the outcome on period effects and a cubic in age that is flat at one age.",
        "The input, and the column residual.",
        (
            _DATA,
            _OUTCOME,
            _PERIOD,
            _column("age", "The worker's age."),
            Parameter("flat_at", "number", 40, "The age at which the profile is flat."),
        ),
    ),
)
