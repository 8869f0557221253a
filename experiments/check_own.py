"""The coverage, in a study, of two estimators that report their own error: the manual's Sobol
estimator, and the Metropolis chain of `mcbe.reference`."""

import re

import numpy as np
from common import ROOT, options, size, table
from scipy import stats

import mcbe

page = (ROOT / "docs" / "own_estimators.md").read_text(encoding="utf-8")
names = {"np": np, "stats": stats, "mcbe": mcbe}
exec(re.search(r"^class Sobol:.*?(?=^\S)", page, re.MULTILINE | re.DOTALL)[0], names)
methods = [names["Sobol"](), mcbe.reference.MCMC()]
data = mcbe.study(
    methods, n=4, samples=8192, events=size(100, 2), replicates=size(6, 2), rng=options.seed
).squeeze()
rows = [
    [
        name,
        int(own.run_level.count()),
        f"{own.coverage:.1%}",
        f"{own.rel_error:.2%}",
        f"{own.rmse:.2%}",
    ]
    for name in data.estimator.values
    for own in [data.sel(estimator=name)]
]
print(table(["estimator", "runs", "covered", "reported error", "true error"], rows))
