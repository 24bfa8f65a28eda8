"""pytwoway's cleaning of the Parquet panel that the command line names."""

import sys

import bipartitepandas as bpd
import pandas as pd


def leave_out_panel():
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
    return bpd.BipartiteDataFrame(frame).clean(cleaning)
