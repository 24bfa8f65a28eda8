"""hdfe-stream on a Parquet panel: pruning, AKM and the leave-out correction at 200 draws."""

import json
import sys
import tempfile

from hdfe_stream import leave_out_kss

with tempfile.TemporaryDirectory() as folder:
    result = leave_out_kss(
        "log_wage ~ 1 | worker + firm",
        sys.argv[1],
        workdir=folder,
        n_draws=200,
        centering="weighted",
        verbose=False,
    )
print(json.dumps({"var_firm": result.leave_out["var(psi)"]}))
