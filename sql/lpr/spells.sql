-- From dated spells to stints that do not overlap. Days count from 1970, and weeks begin on Monday.

-- name: day_of_date
CASE
    WHEN {{> panel/rules.known}} AND CAST({{id}} AS DATE) BETWEEN DATE '0001-01-01' AND DATE '8999-12-31'
        THEN CAST({{id}} AS DATE) - DATE '1970-01-01'
END;

-- name: day_of_digits
-- Such as 20190331.
CASE
    WHEN {{id}} BETWEEN 10000101 AND 89991231
        THEN CAST(strptime(CAST(CAST({{id}} AS BIGINT) AS VARCHAR), '%Y%m%d') AS DATE)
            - DATE '1970-01-01'
END;

-- name: day_of_number
CASE WHEN isfinite({{id}}) THEN CAST(floor({{id}}) AS BIGINT) END;

-- name: looks_like_digits
SELECT coalesce(count(*) FILTER (spell_start BETWEEN 18000101 AND 21991231) > count(spell_start) / 2, false)
FROM {{records}};

-- name: with_days
SELECT * REPLACE ({{start}} AS spell_start, {{end}} AS spell_end) FROM {{records}};

-- name: backward
SELECT count(*), CAST(min(worker) AS VARCHAR) FROM {{records}} WHERE spell_end < spell_start;

-- name: week
CAST(floor(({{day}} + 3) / 7) AS BIGINT);

-- name: month
date_diff('month', DATE '1970-01-01', DATE '1970-01-01' + CAST({{day}} AS INTEGER));

-- name: number
{{day}};

-- name: new_year_eve
-- The day before a row's period begins, if that is a year which the spell touches.
CASE
    WHEN TRY_CAST(CAST(period AS VARCHAR) AS DOUBLE)
        BETWEEN year(DATE '1970-01-01' + CAST(spell_start AS INTEGER))
        AND year(DATE '1970-01-01' + CAST(spell_end AS INTEGER))
    THEN make_date(TRY_CAST(TRY_CAST(CAST(period AS VARCHAR) AS DOUBLE) AS INTEGER), 1, 1)
        - DATE '1970-01-02'
END;

-- name: jobs
-- A job that lies within another is left out. Of the others, each ends where the next begins, if
-- they overlap or the gap is bridged.
SELECT
    worker, firm, spell_start, spell_end,
    lead(spell_start) OVER in_turn - spell_end - 1 AS gap,
    lead({{first}}) OVER in_turn - 1 AS cut
FROM (
    SELECT worker, firm, spell_start, spell_end
    FROM {{records}}
    WHERE firm IS NOT NULL
    GROUP BY worker, firm, spell_start, spell_end
    QUALIFY coalesce(spell_end > max(spell_end) OVER (
        PARTITION BY worker ORDER BY spell_start, spell_end DESC, max(outcome) DESC NULLS LAST, firm
        ROWS BETWEEN UNBOUNDED PRECEDING AND 1 PRECEDING
    ), true)
)
WINDOW in_turn AS (PARTITION BY worker ORDER BY spell_start);

-- name: layoffs
-- The gaps that count as time out of work, by their length.
SELECT gap, count(*) FROM {{jobs}} WHERE gap > {{bridge}} AND cut > {{last}} GROUP BY gap;

-- name: divided
-- The rows of a spell share it: each has its calendar year, or else an equal part.
SELECT
    worker, firm, outcome, first, horizon,
    least(CASE WHEN gap <= {{bridge}} THEN cut ELSE horizon END, cut, lead(first) OVER (
        PARTITION BY worker, firm, spell_start, spell_end ORDER BY place
    ) - 1) AS last
    {{others}}
FROM (
    SELECT *, CASE
        WHEN place = 0 THEN opens
        ELSE coalesce({{year_opens}}, opens + (horizon - opens + 1) * place // parts)
    END AS first
    FROM (
        SELECT
            *, {{first}} AS opens, {{last}} AS horizon,
            row_number() OVER spell - 1 AS place, count(*) OVER spell AS parts
        FROM (
            SELECT * FROM {{records}} JOIN {{jobs}} USING (worker, firm, spell_start, spell_end)
            UNION ALL BY NAME
            SELECT * FROM {{records}} WHERE firm IS NULL
        )
        WINDOW spell AS (
            PARTITION BY worker, firm, spell_start, spell_end ORDER BY {{order}}
            ROWS BETWEEN UNBOUNDED PRECEDING AND UNBOUNDED FOLLOWING
        )
    )
);

-- name: stints
-- Rows with no firm yield to jobs, and to later rows with no firm.
SELECT worker, firm, outcome, begins AS first, ends AS last, followed AS horizon {{others}}
FROM (
    SELECT
        *,
        least(last, lead(begins) OVER (
            PARTITION BY worker ORDER BY begins, firm NULLS FIRST, first, last {{others}}
        ) - 1) AS ends
    FROM (
        SELECT
            *,
            CASE WHEN firm IS NOT NULL THEN first ELSE greatest(first, 1 + max(
                CASE WHEN firm IS NOT NULL THEN last END
            ) OVER (PARTITION BY worker ORDER BY first)) END AS begins,
            max(horizon) OVER (PARTITION BY worker) AS followed
        FROM {{divided}}
        WHERE last >= first
    )
    WHERE last >= begins
)
WHERE ends >= begins;
