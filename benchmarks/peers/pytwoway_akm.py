"""pytwoway on a Parquet panel: cleaning, AKM and both corrections, with its default draws."""

import json

import pytwoway
from pytwoway_panel import leave_out_panel

panel = leave_out_panel()
options = pytwoway.fe_params({"he": True, "progress_bars": False, "verbose": False})
estimator = pytwoway.FEEstimator(panel, options)
estimator.fit()
print(json.dumps({"var_firm": estimator.res["var(psi)_he"]}))
