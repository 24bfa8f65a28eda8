-- DuckDB's side of a job whose records are in another engine.

-- name: create
CREATE TEMPORARY TABLE {{table}} ({{columns}});

-- name: append
INSERT INTO {{table}} SELECT * FROM {{rows}};

-- name: describe
DESCRIBE {{query}};

-- name: value
SELECT {{value}};

-- name: cast
CAST({{value}} AS {{type}});

-- name: alias
{{alias}} AS (SELECT * FROM {{table}});

-- name: with_aliases
WITH {{aliases}} {{query}};

-- name: zone
SELECT current_setting('TimeZone');
