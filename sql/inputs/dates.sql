-- Dates and times of day in text.

-- name: day
regexp_replace({{cell}}, {{time}} || '$', '');

-- name: tried
-- A year before 1000 is a short one that the wrong format has read.
CASE
    WHEN year(try_strptime(day, {{format}})) >= 1000 THEN CAST(try_strptime(day, {{format}}) AS DATE)
END;

-- name: readings
SELECT day, {{tried}}
FROM (SELECT DISTINCT {{day}} AS day FROM {{relation}})
WHERE day IS NOT NULL
ORDER BY day;

-- name: date
CAST(strptime({{day}}, {{formats}}) AS DATE);

-- name: time
CAST(try_strptime(
    coalesce(nullif(upper(regexp_extract({{cell}}, {{time}} || '$', 1)), ''), '0:00'),
    ['%H:%M:%S', '%H:%M', '%H:%M:%S.%f', '%I:%M:%S %p', '%I:%M %p']
) AS TIME);

-- name: times
SELECT count(*) FILTER (clock IS NULL), count(*) FILTER (clock > TIME '00:00:00')
FROM (SELECT DISTINCT {{time}} AS clock FROM {{relation}} WHERE {{cell}} IS NOT NULL);

-- name: moment
({{date}} + {{time}});

-- name: are_months
SELECT bool_and(regexp_full_match({{cell}}, '\d{4}\.(0?[1-9]|1[0-2])'))
    AND bool_or(suffix({{cell}}, '.1')) AND bool_or(suffix({{cell}}, '.10'))
FROM {{relation}};

-- name: month
left({{cell}}, 4) || '-' || lpad(substr({{cell}}, 6), 2, '0');
