"""Simulate a register with few movers, fit it, and print the three estimates beside the truth."""

import twoway_sql as tw

con = tw.connect()
register = tw.simulate(workers=200_000, firms=30_000, mobility=0.08, noise_sd=0.3, con=con)
fit = tw.akm(register, con=con)
_, _, rows, workers, firms, movers = fit["sample"].fetchall()[-1]
print(f"Estimation sample: {rows:,} rows, {workers:,} workers, {firms:,} firms, {movers:,} movers")

# The estimates are of the estimation sample, so the truth is taken over the same rows.
(truth,) = con.sql("""
    SELECT var_pop(firm_effect), covar_pop(worker_effect, firm_effect), var_pop(worker_effect)
    FROM twoway.simulate_panel SEMI JOIN twoway.akm_worker_effects USING (worker)
""").fetchall()
estimates = {(method, name): value for method, name, value, *_ in fit["decomposition"].fetchall()}

methods = ["plug_in", "homoskedastic", "leave_out"]
print(f"\n{'':16}" + "".join(f"{title:>15}" for title in [*methods, "truth"]))
for name, true_value in zip(["var_firm", "cov_worker_firm", "var_worker"], truth, strict=True):
    values = [*(estimates[method, name] for method in methods), true_value]
    print(f"{name:16}" + "".join(f"{value:15.4f}" for value in values))
