-- name: fitted
SELECT subsample FROM {{subsamples}} WHERE failure IS NULL;

-- name: one
SELECT * FROM {{table}} WHERE subsample = {{label}};
