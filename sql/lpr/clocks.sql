-- Cells that change within a spell. A clock counts the periods since its origin, and a band is a
-- range of its readings over which an entry of cells has one value.

-- name: with_origins
-- The stints with their gaps as rows. Each has the period of its wage, and its clocks' origins.
SELECT
    worker, firm, outcome, first, last, horizon, (first + last) // 2 AS paid,
    max(CASE WHEN anew THEN hired END) OVER so_far AS spell,
    coalesce(entered, horizon + 1) AS career,
    {{opening}} AS calendar
    {{others}}
FROM (
    SELECT * REPLACE (
        CASE WHEN lag(first) OVER so_far IS NULL THEN least(hired, first) ELSE first END AS hired,
        least(entered, min(CASE WHEN firm IS NOT NULL THEN first END) OVER (PARTITION BY worker))
            AS entered,
        max(horizon) OVER (PARTITION BY worker) AS horizon
    ), lag(first) OVER so_far IS NULL OR firm IS DISTINCT FROM lag(firm) OVER so_far AS anew
    FROM (
        SELECT worker, firm, outcome, first, last, horizon, {{hired}} AS hired,
            {{entered}} AS entered {{others}}
        FROM {{stints}}
        UNION ALL
        SELECT worker, NULL, NULL, last + 1, until, horizon, NULL, {{entered}} {{others}}
        FROM (
            SELECT *, coalesce(lead(first) OVER so_far - 1, horizon) AS until
            FROM {{stints}}
            WINDOW so_far AS (PARTITION BY worker ORDER BY first)
        )
        WHERE until > last
    )
    WINDOW so_far AS (PARTITION BY worker ORDER BY first)
)
WINDOW so_far AS (PARTITION BY worker ORDER BY first);

-- name: longest
SELECT greatest(max(last - {{clock}}), 0) FROM {{stints}};

-- name: unknown_hires
-- Of the workers who have a job when the data open, the share who were hired no earlier.
SELECT count(*) FILTER (spell = first) / greatest(count(*), 1)
FROM {{stints}}
WHERE firm IS NOT NULL AND first = (SELECT min(first) FROM {{stints}});

-- name: readings_of_spell
SELECT
    working, reading,
    CASE WHEN working THEN reading ELSE 0 END AS tenure,
    CASE WHEN working THEN 0 ELSE reading END AS time_out_of_work
FROM {{> lpr/clocks.readings}};

-- name: readings_of_career
SELECT working, reading, reading AS experience FROM {{> lpr/clocks.readings}};

-- name: readings_of_calendar
SELECT working, reading, year(greatest({{first_day}}, DATE '1970-01-01' + CAST({{opens}} AS INTEGER)))
    AS calendar_year
FROM (SELECT *, CAST({{opening}} + reading AS INTEGER) AS period FROM {{> lpr/clocks.readings}});

-- name: first_day_of_week
DATE '1970-01-01' + (7 * period - 3);

-- name: first_day_of_month
CAST(DATE '1970-01-01' + to_months(period) AS DATE);

-- name: readings
(VALUES (true), (false)) AS states(working), range({{longest}} + 1) AS readings(reading);

-- name: bands
-- The first band has no lower end, and the last no upper end.
SELECT working, value, nullif(reading, 0) AS low, lead(reading) OVER in_turn - 1 AS high
FROM (
    SELECT *
    FROM (SELECT working, reading, {{value}} AS value FROM ({{readings}}))
    QUALIFY reading = 0 OR value IS DISTINCT FROM lag(value) OVER (PARTITION BY working ORDER BY reading)
)
WINDOW in_turn AS (PARTITION BY working ORDER BY reading);

-- name: count_bands
SELECT count(*), count(DISTINCT value) + max(CAST(value IS NULL AS INTEGER)) FROM {{bands}};

-- name: split
SELECT * REPLACE (CASE WHEN paid BETWEEN first AND last THEN outcome END AS outcome)
FROM (
    SELECT stints.* REPLACE (
        greatest(first, {{clock}} + low) AS first, least(last, {{clock}} + high) AS last,
        value AS {{column}}
    )
    FROM {{stints}} AS stints JOIN {{bands}} ON working = (firm IS NOT NULL)
)
WHERE last >= first;

-- name: tenure
-- The groups of section 5 of the paper, for each clock that is named alone.
CAST(CASE
    WHEN 52 * tenure >= 100 * {{per_year}} OR 2 * time_out_of_work >= {{per_year}} THEN 'long'
    ELSE 'short'
END AS ENUM ('short', 'long'));

-- name: time_out_of_work
CAST(CASE WHEN 2 * time_out_of_work >= {{per_year}} THEN 'long' ELSE 'short' END AS ENUM ('short', 'long'));

-- name: experience
CAST(['0-4', '5-9', '10-14', '15+'][least(experience // (5 * {{per_year}}), 3) + 1]
    AS ENUM ('0-4', '5-9', '10-14', '15+'));

-- name: calendar_year
calendar_year;
