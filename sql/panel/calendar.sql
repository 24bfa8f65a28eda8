-- Periods as users write them: whole numbers, dates, 2019Q3 or 2019-03. Whole numbers are taken
-- as they are, unless all of them read as 20193, as 201903 or as 20190331. Text such as
-- 2001-02 is a fiscal year if every period ends in the year after its first.

-- name: dates
-- Each period with its form and, unless it is a plain number or a fiscal year, its first day.
SELECT period, label, form, CASE form
    WHEN 'quarter' THEN try_strptime(
        concat(left(label, 4), '-', 3 * TRY_CAST(right(label, 1) AS INTEGER) - 2), '%Y-%m'
    )
    WHEN 'month' THEN try_strptime(
        concat(left(label, 4), '-', regexp_extract(substr(label, 5), '\d+')), '%Y-%m'
    )
    WHEN 'date' THEN as_date
END::DATE AS first_day
FROM (
    SELECT *, CASE
        WHEN bool_and(
            regexp_full_match(label, '\d\d\d\d[-/](\d\d)?\d\d')
            AND (TRY_CAST(left(label, 4) AS INTEGER) + 1) % 100 = TRY_CAST(right(label, 2) AS INTEGER)
        ) OVER () THEN 'fiscal year'
        WHEN bool_and(regexp_full_match(label, '\d\d\d\d[- /]?Q[1-4]|(19|20)\d\d[1-4]')) OVER ()
            THEN 'quarter'
        WHEN bool_and(regexp_full_match(
            label, '\d\d\d\d(-|/|M|-M)(0?[1-9]|1[0-2])|(19|20)\d\d(0[1-9]|1[0-2])'
        )) OVER () THEN 'month'
        WHEN bool_and(
            as_date IS NOT NULL
        ) OVER () THEN 'date'
        ELSE 'number'
    END AS form
    FROM (
        SELECT
            period,
            regexp_replace(upper(trim(CAST(period AS VARCHAR))), '^(-?\d+)\.0*$', '\1') AS label,
            CASE
                WHEN regexp_full_match(label, '\d\d\d\d-\d\d-\d\d( .*|T.*)?|(19|20)\d\d\d\d\d\d')
                    THEN try_strptime(left(replace(label, '-', ''), 8), '%Y%m%d')
                ELSE try_strptime(
                    regexp_extract(label, '^((\d\d?\.\d\d?\.|(\d\d?-?)?[A-Z][A-Z][A-Z]-?)\d\d\d\d)([ :]|$)', 1),
                    ['%d.%m.%Y', '%d%b%Y', '%d-%b-%Y', '%b%Y', '%b-%Y']
                )
            END AS as_date
        FROM (SELECT DISTINCT period FROM {{records}})
    )
);

-- name: positions
-- Each period's place on its calendar, so that consecutive periods are 1 apart. Dates count in
-- years, quarters, months, weeks or days: the longest step that fits all of them.
SELECT period, CASE
    WHEN place IS NULL THEN error(concat(
        'twoway_sql: The period ''', period, ''' has no place on a calendar. Write all periods ',
        'in one of these ways: whole numbers, dates, 2019Q3 or 2019-03.'
    ))
    WHEN count(*) OVER (PARTITION BY place) > 1 THEN error(concat(
        'twoway_sql: The period ''', period, ''' is also written in another way, or shares its ',
        'day with another. Write each period in one way.'
    ))
    ELSE place
END AS position
FROM (
    SELECT period, CASE
        WHEN form = 'number'
            THEN CASE WHEN regexp_full_match(label, '-?\d+') THEN TRY_CAST(label AS BIGINT) END
        WHEN form = 'fiscal year' THEN TRY_CAST(left(label, 4) AS BIGINT)
        WHEN form = 'quarter' THEN months // 3
        WHEN form = 'month' THEN months
        WHEN count(DISTINCT months) OVER () < count(*) OVER ()
            THEN CASE WHEN count(DISTINCT days % 7) OVER () = 1 THEN days // 7 ELSE days END
        WHEN count(DISTINCT months % 12) OVER () = 1 THEN months // 12
        WHEN count(DISTINCT months % 3) OVER () = 1 THEN months // 3
        ELSE months
    END AS place
    FROM (
        SELECT
            *, 12 * year(first_day) + month(first_day) - 1 AS months,
            first_day - DATE '0001-01-01' AS days
        FROM ({{> panel/calendar.dates}})
    )
);
