"""pyfixest on a register: the coefficients alone, with its quickest solver for these effects."""

import sys

import pandas as pd
import pyfixest

path, job = sys.argv[1:]
more = {"none": [], "standard": ["educ"]}.get(job, [job])
data = pd.read_parquet(path, columns=["person", "employer", "year", "age", "log_wage", *more])
data["square"], data["cube"] = (data.age - 40.0) ** 2, (data.age - 40.0) ** 3
# It needs one regressor.
formula = {
    "none": "square | person + employer",
    "standard": "i(educ, square) + i(educ, cube) | person + employer + educ^year",
}.get(job, f"square + cube | person + employer + year + {job}")
fit = pyfixest.feols(f"log_wage ~ {formula}", data, demeaner=pyfixest.LsmrDemeaner())
print(fit.coef())
