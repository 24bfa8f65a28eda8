-- Bodies of the macros that build and adjust earnings.

-- name: quarter_tables
-- Defines __twoway_quarters: the rows with known ids, each with its first day.
__twoway_rows AS (
    SELECT * REPLACE ({{> macros/careers.outcome outcome=earnings}} AS earnings) FROM (
        SELECT {{worker}}, {{firm}}, {{period}}, {{earnings}}, {{keep}}
        FROM {{data}}
    ) AS __twoway_named(worker, firm, period, earnings, kept)
    WHERE {{> panel/rules.known id=worker}}
        AND {{> panel/rules.known id=firm}}
        AND {{> panel/rules.known id=period}}
),
__twoway_days AS (
    SELECT period, coalesce(first_day, error(concat(
        'twoway_sql: The period ''', period, ''' is not a quarter or a month. Give dates, 2019Q3 ',
        'or 2019-08, or an expression such as period := ''10 * year + quarter''.'
    ))) AS first_day
    FROM ({{> panel/calendar.dates records=__twoway_rows}})
),
__twoway_quarters AS (
    SELECT worker, firm, first_day, kept, CASE WHEN isfinite(earnings) THEN earnings END AS earnings
    FROM __twoway_rows JOIN __twoway_days USING (period)
);

-- name: annual
WITH {{> macros/earnings.quarter_tables}},
__twoway_years AS (
    SELECT
        worker,
        firm,
        year(first_day) AS period,
        sum(earnings) AS earnings,
        CAST(bit_count(bit_or(CAST(coalesce(earnings > 0, false) AS INTEGER) << quarter(first_day))) AS INTEGER)
            AS quarters,
        max((first_day, earnings, kept))[3] AS kept
    FROM __twoway_quarters
    GROUP BY ALL
)
SELECT * EXCLUDE (__twoway_none) FROM (SELECT * EXCLUDE (kept), kept.* FROM __twoway_years);

-- name: day
-- A date, or what is written as one in a way that has one meaning.
CASE
    WHEN typeof({{value}}) = 'DATE' THEN TRY_CAST({{value}} AS DATE)
    WHEN trim(CAST({{value}} AS VARCHAR)) <> '' THEN CAST(coalesce(
        try_strptime(
            regexp_extract(
                trim(CAST({{value}} AS VARCHAR)),
                '^(\d{4}[-/]\d\d?[-/]\d\d?|\d{8}|\d\d?(\.\d\d?\.|-?[A-Za-z]{3}-?)\d{4})([ T:]|\.0$|$)', 1
            ),
            ['%Y-%m-%d', '%Y/%m/%d', '%Y%m%d', '%d.%m.%Y', '%d%b%Y', '%d-%b-%Y']
        ),
        error(concat(
            'twoway_sql: ''', {{value}}, ''' is not a date. Give dates, or an expression such as ',
            'strptime(day, ''%d/%m/%Y'').'
        ))
    ) AS DATE)
END;

-- name: split_spells
-- A spell that lacks a date keeps one row, so that an estimator counts it as missing.
WITH __twoway_dated AS (
    SELECT carried, {{> macros/earnings.day value=starts}} AS first_day,
        {{> macros/earnings.day value=ends}} AS last_day
    FROM (
        SELECT {{spell_start}}, {{spell_end}}, __twoway_input FROM {{data}} AS __twoway_input
    ) AS __twoway_named(starts, ends, carried)
),
__twoway_pieces AS (
    SELECT *, unnest(CASE
        WHEN first_day IS NULL OR last_day IS NULL THEN [NULL]
        WHEN last_day < first_day THEN error(concat(
            'twoway_sql: A spell starts on ', first_day, ' and ends on ', last_day,
            '. Correct it, or leave out the spells that end before they start.'
        ))
        WHEN coalesce(year(last_day) - year(first_day) > 100, true) THEN error(concat(
            'twoway_sql: A spell runs from ', first_day, ' to ', last_day, '. If that means that ',
            'it is open, end it on the data''s last day, as in least(spell_end, DATE ''2020-12-31'').'
        ))
        ELSE generate_series(year(first_day), year(last_day))
    END) AS year
    FROM __twoway_dated
)
SELECT
    COLUMNS(lambda name: lower(name) NOT IN ('year', 'days', '__twoway_year', '__twoway_days')),
    __twoway_year AS year,
    __twoway_days AS days
FROM (
    SELECT carried.*, CAST(year AS INTEGER) AS __twoway_year, CAST(CASE WHEN year IS NOT NULL THEN
        least(last_day, make_date(year, 12, 31)) - greatest(first_day, make_date(year, 1, 1)) + 1
    END AS INTEGER) AS __twoway_days
    FROM __twoway_pieces
);

-- name: work_pattern
-- Abowd, McKinney and Schmutte's variables. Bit 5 is the quarter before the year, and bit 0 the
-- quarter after it.
WITH {{> macros/earnings.quarter_tables keep=NULL}},
__twoway_worked AS (
    SELECT worker, firm, year(first_day) AS year, quarter(first_day) AS quarter
    FROM __twoway_quarters
    GROUP BY ALL
    HAVING sum(earnings) > 0
),
__twoway_windows AS (
    SELECT worker, firm, year AS period, lpad(bin(bit_or(1 << place)), 6, '0') AS sixqwindow
    FROM (
        SELECT worker, firm, year, 5 - quarter AS place FROM __twoway_worked
        UNION ALL
        SELECT worker, firm, year + 1, 5 FROM __twoway_worked WHERE quarter = 4
        UNION ALL
        SELECT worker, firm, year - 1, 0 FROM __twoway_worked WHERE quarter = 1
    )
    GROUP BY worker, firm, year
    HAVING bool_or(place BETWEEN 1 AND 4)
)
SELECT
    *,
    length(replace(sixqwindow, '0', '')) AS sixqsum,
    regexp_full_match(sixqwindow, '1+0*') AS sixqleft,
    regexp_full_match(sixqwindow, '0*1+') AS sixqright,
    regexp_full_match(sixqwindow, '0*1+0+1+0*') AS sixqinter,
    substr(sixqwindow, 5, 1) = '1' AS sixq4th
FROM __twoway_windows;

-- name: deflate
WITH __twoway_price_rows AS (SELECT period, price FROM {{prices}}),
__twoway_prices AS (
    SELECT period AS __twoway_period, CASE
        WHEN count(*) > 1 OR NOT coalesce(min(price) > 0 AND isfinite(min(price)), false)
            THEN error(concat('twoway_sql: The period ', period, ' needs exactly one positive price.'))
        ELSE CAST(min(price) AS DOUBLE)
    END AS __twoway_price
    FROM __twoway_price_rows
    GROUP BY period
),
__twoway_base AS (
    SELECT coalesce(
        arg_max(__twoway_price, (first_day, __twoway_period)),
        error(concat('twoway_sql: The table of prices has no row for the base period ', {{base}}, '.'))
    ) AS __twoway_base_price
    FROM __twoway_prices
    JOIN ({{> panel/calendar.dates records=__twoway_price_rows}}) ON period = __twoway_period
    WHERE {{base}} IS NULL OR CAST(__twoway_period AS VARCHAR) = {{base}}
)
SELECT __twoway_input.* EXCLUDE (__twoway_key) REPLACE (
    CASE
        WHEN __twoway_price IS NULL AND __twoway_key IS NOT NULL THEN error(concat(
            'twoway_sql: The table of prices has no row for the period ', __twoway_key, '.'
        ))
        ELSE __twoway_input.{{earnings}} * (__twoway_base_price / __twoway_price)
    END AS {{earnings}}
)
FROM (SELECT *, {{period}} AS __twoway_key FROM {{data}}) AS __twoway_input
LEFT JOIN __twoway_prices ON __twoway_key = __twoway_period
CROSS JOIN __twoway_base;

-- name: winsorize
-- Missing and infinite values stay as they are.
WITH __twoway_bounds AS (
    SELECT CASE
        WHEN {{lower}} > {{upper}} THEN error('twoway_sql: lower is above upper. Swap them.')
        ELSE quantile_cont(CAST({{outcome}} AS DOUBLE), [{{lower}}, {{upper}}])
    END AS __twoway_ends
    FROM {{data}}
    WHERE isfinite(CAST({{outcome}} AS DOUBLE))
)
SELECT __twoway_input.* REPLACE (
    CASE
        WHEN isfinite(CAST({{outcome}} AS DOUBLE))
            THEN least(greatest(CAST({{outcome}} AS DOUBLE), __twoway_ends[1]), __twoway_ends[2])
        ELSE CAST({{outcome}} AS DOUBLE)
    END AS {{outcome}}
)
FROM {{data}} AS __twoway_input, __twoway_bounds;

-- name: residualize
-- Least squares in closed form: take out each period's means, and solve for the two age terms.
-- Being flat at one age, the cubic has no linear term. A row with a missing value gets NULL.
WITH __twoway_rows AS (
    SELECT *, age * age AS square, age * age * age AS cube,
        {{> panel/rules.known id=period}} AND {{> panel/rules.finite value=outcome}}
            AND {{> panel/rules.finite value=age}} AS usable
    FROM (
        SELECT
            {{period}}, CAST({{outcome}} AS DOUBLE), (CAST({{age}} AS DOUBLE) - {{flat_at}}) / 10,
            __twoway_input
        FROM {{data}} AS __twoway_input
    ) AS __twoway_named(period, outcome, age, carried)
),
__twoway_means AS (
    SELECT period, avg(outcome) AS outcome, avg(square) AS square, avg(cube) AS cube
    FROM __twoway_rows
    WHERE usable
    GROUP BY period
),
__twoway_centred AS (
    SELECT
        carried, usable, own.outcome - mean.outcome AS y, own.square - mean.square AS s,
        own.cube - mean.cube AS c
    FROM __twoway_rows AS own LEFT JOIN __twoway_means AS mean USING (period)
),
__twoway_slopes AS (
    SELECT
        CASE
            WHEN NOT coalesce(ss * cc - sc * sc > 1e-10 * ss * cc AND ss > 1e-12, false) THEN error(
                'twoway_sql: The age profile cannot be fitted: it needs three or more ages within periods.'
            )
            ELSE (cc * sy - sc * cy) / (ss * cc - sc * sc)
        END AS on_square,
        (ss * cy - sc * sy) / (ss * cc - sc * sc) AS on_cube
    FROM (
        SELECT avg(s * s) AS ss, avg(s * c) AS sc, avg(c * c) AS cc, avg(s * y) AS sy, avg(c * y) AS cy
        FROM __twoway_centred
        WHERE usable
    )
)
SELECT
    COLUMNS(lambda name: lower(name) NOT IN ('residual', '__twoway_residual')),
    __twoway_residual AS residual
FROM (
    SELECT carried.*, CASE WHEN usable THEN y - on_square * s - on_cube * c END AS __twoway_residual
    FROM __twoway_centred, __twoway_slopes
);
