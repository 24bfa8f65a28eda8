-- name: parquet
read_parquet({{path}}, union_by_name = true);

-- name: csv
read_csv({{path}}, sample_size = -1);
