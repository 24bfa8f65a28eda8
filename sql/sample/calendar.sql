-- name: positions
-- Each period's place on its calendar, so that consecutive periods are 1 apart. Whole numbers
-- are their own places, unless all of them read as 20193, 201903 or 20190331. Dates count in
-- years, quarters, months, weeks or days: the longest step that fits all of them.
WITH __twoway_labels AS (
    SELECT period, regexp_replace(upper(trim(CAST(period AS VARCHAR))), '^(\d+)\.0*$', '\1') AS label
    FROM (SELECT DISTINCT period FROM {{records}})
),
__twoway_forms AS (
    SELECT CASE
        WHEN bool_and(regexp_full_match(label, '\d\d\d\d[- /]?Q[1-4]|(19|20)\d\d[1-4]'))
            THEN 'quarter'
        WHEN bool_and(regexp_full_match(
            label, '\d\d\d\d(-|/|M|-M)(0?[1-9]|1[0-2])|(19|20)\d\d(0[1-9]|1[0-2])'
        )) THEN 'month'
        WHEN bool_and(
            regexp_full_match(label, '\d\d\d\d-\d\d-\d\d( .*|T.*)?|(19|20)\d\d\d\d\d\d')
            AND try_strptime(left(replace(label, '-', ''), 8), '%Y%m%d') IS NOT NULL
        ) THEN 'date'
        ELSE 'number'
    END AS form
    FROM __twoway_labels
),
__twoway_dates AS (
    SELECT *, 12 * year(day) + month(day) - 1 AS months, day - DATE '1970-01-05' AS days
    FROM (
        SELECT *, CAST(try_strptime(left(replace(label, '-', ''), 8), '%Y%m%d') AS DATE) AS day
        FROM __twoway_labels, __twoway_forms
    )
),
__twoway_steps AS (
    SELECT CASE
        WHEN count(DISTINCT days % 7) = 1 AND count(DISTINCT months) < count(*) THEN 'week'
        WHEN count(DISTINCT months) < count(*) THEN 'day'
        WHEN count(DISTINCT months % 12) = 1 THEN 'year'
        WHEN count(DISTINCT months % 3) = 1 THEN 'quarter'
        ELSE 'month'
    END AS step
    FROM __twoway_dates
),
__twoway_places AS (
    SELECT period, label, CASE
        WHEN form = 'quarter'
            THEN 4 * TRY_CAST(left(label, 4) AS BIGINT) + TRY_CAST(right(label, 1) AS BIGINT)
        WHEN form = 'month'
            THEN 12 * TRY_CAST(left(label, 4) AS BIGINT)
                + TRY_CAST(regexp_extract(substr(label, 5), '\d+') AS BIGINT)
        WHEN form = 'number'
            THEN CASE WHEN regexp_full_match(label, '-?\d+(\.0*)?') THEN TRY_CAST(label AS BIGINT) END
        WHEN step = 'year' THEN months // 12
        WHEN step = 'quarter' THEN months // 3
        WHEN step = 'month' THEN months
        WHEN step = 'week' THEN CAST(floor(days / 7) AS BIGINT)
        ELSE days
    END AS place
    FROM __twoway_dates, __twoway_steps
)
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
FROM __twoway_places;
