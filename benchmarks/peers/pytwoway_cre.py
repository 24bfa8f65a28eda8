"""pytwoway on a Parquet panel: cleaning, 10 firm classes and correlated random effects."""

import json

import bipartitepandas as bpd
import pytwoway
from pytwoway_panel import leave_out_panel

panel = leave_out_panel()
grouping = bpd.grouping.KMeans(n_clusters=10, n_init=10)
measures = bpd.measures.CDFs(cdf_resolution=20)
panel = panel.cluster(bpd.cluster_params({"measures": measures, "grouping": grouping}))
estimator = pytwoway.CREEstimator(panel.to_eventstudy().get_cs())
estimator.fit()
print(json.dumps({"var_firm": estimator.res["var_bw"] + estimator.res["var_wt"]}))
