"""pytwoway on a Parquet panel: cleaning, AKM and both corrections, with its default draws."""

import json
import sys

import bipartitepandas as bpd
import pandas as pd
import pytwoway

names = {"worker": "i", "firm": "j", "log_wage": "y", "year": "t"}
frame = pd.read_parquet(sys.argv[1], columns=list(names)).rename(columns=names)
cleaning = bpd.clean_params(
    {
        "connectedness": "leave_out_match",
        "collapse_at_connectedness_measure": True,
        "drop_single_stayers": True,
        "drop_returns": "returners",
        "copy": False,
        "verbose": False,
    }
)
panel = bpd.BipartiteDataFrame(frame).clean(cleaning)
options = pytwoway.fe_params({"he": True, "progress_bars": False, "verbose": False})
estimator = pytwoway.FEEstimator(panel, options)
estimator.fit()
print(json.dumps({"var_firm": estimator.res["var(psi)_he"]}))
