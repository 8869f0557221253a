"""`importance` and `mcmc` on known answers, with their default budgets and proposals."""

import problems
from common import options, size

FAMILIES = [
    problems.paper,
    problems.weak,
    problems.real_events,
    problems.exponential,
    problems.constant,
    problems.indefinite,
    problems.wave_packets,
    problems.complex_bands,
    problems.partial_strength,
    problems.tight_clusters,
    problems.negative_entries,
    problems.stars,
]
for method in "importance", "mcmc":
    print(
        method, problems.coverage(method, FAMILIES, size(50, 2), options.seed), sep="\n", flush=True
    )
