-- Looking for values that may not mean what they say. `ids` has each distinct value once, as `id`.

-- name: ids
(SELECT {{id}} AS id FROM {{distinct}});

-- name: texts
(SELECT CAST({{id}} AS VARCHAR) AS id FROM {{distinct}});

-- name: labels
-- None if there are too many to be years or months.
SELECT CAST(period AS VARCHAR) FROM {{distinct}} WHERE period IS NOT NULL
QUALIFY count(*) OVER () <= {{most}};

-- name: among
SELECT id FROM {{ids}} WHERE id IN (SELECT unnest({{suspects}}));

-- name: among_trimmed
SELECT id FROM {{ids}} WHERE trim(id) IN (SELECT unnest({{suspects}}));

-- name: is_word
(id >= ':' OR id >= '!' AND id < '-');

-- name: look
-- Only comparisons that cost next to nothing. Ids of one length cannot differ by zeros alone.
SELECT
    count(id),
    count(*) FILTER ({{> panel/suspects.is_word}}),
    bool_or(prefix(id, ' ') OR suffix(id, ' ') OR suffix(id, chr(160))),
    min(strlen(id)) < max(strlen(id)) AND bool_or(prefix(id, '0') OR suffix(id, '.0'))
FROM {{ids}};

-- name: words
SELECT id FROM {{ids}}
WHERE {{> panel/suspects.is_word}}
    AND (SELECT count(*) = count(TRY_CAST(id AS DOUBLE)) FROM {{ids}} WHERE NOT {{> panel/suspects.is_word}});

-- name: collisions
SELECT min(id), max(id), count(*) OVER ()
FROM {{ids}}
WHERE trim(id) <> ''
GROUP BY regexp_replace(trim(id), '^0*(\d+?)(\.0+)?$', '\1')
HAVING count(*) > 1
ORDER BY 1 ASC
LIMIT 1;

-- name: numbers
(SELECT number FROM (SELECT TRY_CAST(id AS DOUBLE) AS number FROM {{ids}}) WHERE isfinite(number));

-- name: extent
SELECT count(*), min(number), max(number) FROM {{> panel/suspects.numbers}};

-- name: plain
-- The count and the range of the ids that are not codes, and how many ids are negative.
SELECT
    count(*) FILTER (is_plain),
    count(*) FILTER (number < 0),
    min(number) FILTER (is_plain),
    max(number) FILTER (is_plain)
FROM (
    SELECT number, number NOT IN (SELECT unnest({{codes}})) AS is_plain
    FROM {{> panel/suspects.numbers}}
);

-- name: is
{{column}} = {{id}};

-- name: pooled_worker
-- It has several times the rows of an average worker, and more firms than a career has.
SELECT count(*) > 3 * (SELECT count(*) FROM {{records}}) / {{others}} AND count(DISTINCT firm) > 5
FROM {{records}}
WHERE {{test}};

-- name: pooled_firm
-- Its workers stay there much less long than they do at their other firms.
SELECT count(*) FILTER (is_it) >= 20
    AND avg(rows) FILTER (is_it) < 0.6 * avg(rows) FILTER (NOT is_it)
FROM (
    SELECT {{test}} AS is_it, count(*) AS rows
    FROM {{records}}
    WHERE worker IN (SELECT worker FROM {{records}} WHERE {{test}})
    GROUP BY worker, firm
);

-- name: rows_above
-- An inequality lets DuckDB pass over every block of rows but those that hold the extreme.
SELECT count(*) FROM {{records}} WHERE outcome >= {{value}};

-- name: rows_below
SELECT count(*) FROM {{records}} WHERE outcome <= {{value}};

-- name: other_outcomes
SELECT count(DISTINCT outcome), min(outcome), max(outcome), var_pop(outcome)
FROM {{records}}
WHERE outcome > {{low}} AND outcome < {{high}};

-- name: listed
SELECT DISTINCT {{column}} FROM {{records}};
