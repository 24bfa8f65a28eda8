"""Stata, SAS and SPSS store times as counts. A variable's display format says of what."""

import re
from datetime import date

import pyarrow as pa
import pyarrow.compute as pc

_DAY = 86_400_000
_SAS_DATES = (
    r"DATE|DAY|DOWNAME|(DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]?|MONYY|YYMON|MONNAME|MONTH"
    r"|QTRR?|YEAR|JULIAN|JULDAY|WEEK(DATE|DATX|DAY|[UVW])|WORDDAT[EX]|([BE]|IS)8601DA|MINGUO|NENGO"
    r"|NLDATE[A-Z]*|(EUR|DEU|FRA|ITA|ESP|NLD|DAN|FIN|NOR|SVE)DF(DD|DE|MY|WDX|WKX)"
)
_SAS_TIMES = r"DATETIME|DATEAMPM|DT[A-Z]+|MDYAMPM|([BE]|IS)8601D[NTXZ]|NLDATM[A-Z]*|[A-Z]{3}DFDT"
_WIDTH = r"\d*\.?\d*"

# For each package: its day zero, then formats, the milliseconds in their unit, and whether they
# have a time of day.
_CLOCKS = {
    "Stata": (date(1960, 1, 1), [(r"%-?t?d.*", _DAY, False), (r"%-?t[cC].*", 1, True)]),
    "SAS": (
        date(1960, 1, 1),
        [(f"(?i)({_SAS_DATES}){_WIDTH}", _DAY, False), (f"(?i)({_SAS_TIMES}){_WIDTH}", 1000, True)],
    ),
    "SPSS": (
        date(1582, 10, 14),
        [
            (f"([AEJS]?DATE|QYR|MOYR|WKYR){_WIDTH}", 1000, False),
            (f"(DATETIME|YMDHMS){_WIDTH}", 1000, True),
        ],
    ),
}


def as_time(values: pa.Array, format: str, shown_as: str) -> pa.Array:
    """Dates, timestamps, or text such as 2019Q3 and 2019-03. Other numbers stay as they are."""
    package = format.split()[0]
    if package == "Stata" and (period := re.match(r"%-?t([qm])", shown_as)):
        return _periods(values, 4 if period[1] == "q" else 12)
    zero, clocks = _CLOCKS[package]
    for pattern, unit, has_time in clocks:
        if re.fullmatch(pattern, shown_as):
            elapsed = pc.multiply(values.cast(pa.float64()), float(unit))
            since_1970 = pc.add(elapsed, float((zero - date(1970, 1, 1)).days * _DAY))
            if has_time:
                return pc.round(since_1970).cast(pa.int64()).cast(pa.timestamp("ms"))
            return pc.floor(pc.divide(since_1970, float(_DAY))).cast(pa.int32()).cast(pa.date32())
    return values


def _periods(values: pa.Array, per_year: int) -> pa.Array:
    coded = pc.floor(values.cast(pa.float64())).cast(pa.int64()).dictionary_encode()
    template = "{:04}Q{}" if per_year == 4 else "{:04}-{:02}"
    labels = [
        template.format(1960 + count // per_year, count % per_year + 1)
        for count in coded.dictionary.to_pylist()
    ]
    return pa.array(labels, pa.string()).take(coded.indices)
