-- The days in which the register is observed, and dates that it cannot vouch for.

-- name: wage_year
-- A row's period, if that is a calendar year which its spell touches.
CASE
    WHEN {{> lpr/register.period_year}}
        BETWEEN {{> lpr/register.year_of day=spell_start}}
        AND coalesce({{> lpr/register.year_of day=spell_end}}, 9999)
    THEN {{> lpr/register.period_year}}
END;

-- name: period_year
coalesce(
    TRY_CAST(TRY_CAST(CAST(period AS VARCHAR) AS DOUBLE) AS INTEGER),
    year(TRY_CAST(CAST(period AS VARCHAR) AS DATE))
);

-- name: year_of
year(DATE '1970-01-01' + CAST({{day}} AS INTEGER));

-- name: new_year
(make_date(CAST({{year}} AS INTEGER), 1, 1) - DATE '1970-01-01');

-- name: wages_by_year
SELECT {{year}}, count(*) FROM {{records}} WHERE outcome IS NOT NULL GROUP BY ALL;

-- name: days
SELECT {{day}}, count(*)
FROM {{records}}
WHERE {{day}} IS NOT NULL
GROUP BY ALL
ORDER BY 1;

-- name: open_spells
SELECT count(*) FROM {{records}} WHERE spell_end IS NULL;

-- name: learn_ends
-- An early row may show as open a spell that a later row closes.
UPDATE {{records}} AS rows
SET spell_end = closed.spell_end
FROM (
    SELECT worker, firm, spell_start, max(spell_end) AS spell_end, max({{year}}) AS year
    FROM {{records}}
    WHERE spell_end <= {{closes}}
    GROUP BY worker, firm, spell_start
) AS closed
WHERE coalesce(rows.spell_end > {{closes}}, true)
    AND (rows.worker, rows.firm, rows.spell_start) = (closed.worker, closed.firm, closed.spell_start)
    AND {{> lpr/register.period_year}} < closed.year;

-- name: spell_years
-- Each job's first and last year with a row, its years with rows, and its years in the register.
SELECT
    worker, firm, spell_start, spell_end, min(year) AS first_year, max(year) AS last_year,
    count(DISTINCT year) AS years,
    {{> lpr/register.year_of day=least(spell_end,closes)}}
        - {{> lpr/register.year_of day=greatest(spell_start,opens)}} + 1 AS span
FROM (
    SELECT worker, firm, spell_start, spell_end, {{year}} AS year, {{opens}} AS opens,
        {{closes}} AS closes
    FROM {{records}}
    WHERE firm IS NOT NULL
)
WHERE year IS NOT NULL
GROUP BY worker, firm, spell_start, spell_end, opens, closes;

-- name: is_yearly
-- Whether most long jobs have a row for each of their years.
SELECT coalesce(count(*) FILTER (years >= span) > count(*) / 2, false)
FROM {{spell_years}}
WHERE span > 1;

-- name: yield_years
-- A job that reaches over whole years in which it has no row gives them up to jobs that have one.
UPDATE {{records}} AS rows
SET spell_start = coalesce(begins, rows.spell_start), spell_end = coalesce(ends, rows.spell_end)
FROM (
    SELECT
        *,
        CASE WHEN earlier >= spell_start AND spell_start < {{> lpr/register.new_year year=first_year-1}}
            THEN least(
                greatest(earlier + 1, {{> lpr/register.new_year year=first_year}}), spell_end,
                {{> lpr/register.new_year year=first_year+1}} - 1
            )
        END AS begins,
        CASE WHEN later IS NOT NULL AND coalesce(
            spell_end >= least({{> lpr/register.new_year year=last_year+2}}, {{closes}})
                AND later <= spell_end,
            true
        ) THEN greatest(
            least(later, {{> lpr/register.new_year year=last_year+1}}) - 1, spell_start,
            {{> lpr/register.new_year year=last_year}}
        ) END AS ends
    FROM (
        SELECT
            *,
            max(least(spell_end, {{> lpr/register.new_year year=last_year+1}} - 1)) OVER (
                PARTITION BY worker ORDER BY first_year
                RANGE BETWEEN UNBOUNDED PRECEDING AND 1 PRECEDING
            ) AS earlier,
            min(greatest(spell_start, {{> lpr/register.new_year year=first_year}})) OVER (
                PARTITION BY worker ORDER BY last_year
                RANGE BETWEEN 1 FOLLOWING AND UNBOUNDED FOLLOWING
            ) AS later
        FROM {{spell_years}}
    )
) AS found
WHERE (begins IS NOT NULL OR ends IS NOT NULL)
    AND (rows.worker, rows.firm, rows.spell_start) = (found.worker, found.firm, found.spell_start)
    AND rows.spell_end IS NOT DISTINCT FROM found.spell_end;

-- name: with_origins
-- The day on which a row's unbroken time at its firm began, and the worker's first day in a job.
SELECT
    * EXCLUDE (anew),
    max(CASE WHEN anew THEN spell_start END) OVER (PARTITION BY worker, firm ORDER BY spell_start)
        AS hired,
    min(CASE WHEN firm IS NOT NULL THEN spell_start END) OVER (PARTITION BY worker) AS entered
FROM (
    SELECT *, coalesce(spell_start - 1 - {{bridge}} > max(coalesce(spell_end, {{closes}})) OVER (
        PARTITION BY worker, firm ORDER BY spell_start RANGE BETWEEN UNBOUNDED PRECEDING AND 1 PRECEDING
    ), true) AS anew
    FROM {{records}}
);

-- name: drop_unobserved
-- A row of another year goes too, unless the spell would then have no row.
DELETE FROM {{records}}
WHERE spell_start > {{closes}} OR spell_end < {{opens}} OR rowid IN (
    SELECT rowid
    FROM {{records}}
    WHERE worker IN (SELECT worker FROM {{records}} WHERE {{> lpr/register.other_year}})
    QUALIFY {{> lpr/register.other_year}} AND NOT bool_and({{> lpr/register.other_year}})
        OVER (PARTITION BY worker, firm, spell_start, spell_end)
);

-- name: other_year
coalesce({{year}} NOT BETWEEN {{first_year}} AND {{last_year}}, false);

-- name: clip
UPDATE {{records}}
SET
    spell_start = greatest(spell_start, {{opens}}), spell_end = least(spell_end, {{closes}}),
    outcome = CASE WHEN NOT {{> lpr/register.other_year}} THEN outcome END
WHERE spell_start < {{opens}} OR coalesce(spell_end > {{closes}}, true);
