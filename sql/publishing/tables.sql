-- name: r_squared
1 - sum(weight * residual * residual)
    / sum(weight * (outcome - mean_outcome) * (outcome - mean_outcome));

-- name: explained
SELECT NULL, {{> publishing/tables.r_squared}}
FROM {{residuals}}, (SELECT sum(weight * outcome) / sum(weight) AS mean_outcome FROM {{residuals}});

-- name: explained_by_subsample
SELECT subsample, {{> publishing/tables.r_squared}}
FROM {{residuals}}
JOIN (
    SELECT subsample, sum(weight * outcome) / sum(weight) AS mean_outcome
    FROM {{residuals}}
    GROUP BY subsample
) USING (subsample)
GROUP BY subsample;
