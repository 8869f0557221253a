"""Faults that `check_mutations.py` puts into the source: (file, text, what replaces it).

Each group names the tests that are tried first. The faults are of five kinds: a factor in a
formula, a halved error bar, a dropped warning, an index, and a guard.
"""

# fmt: off
MUTATIONS = {
    "estimators/test_estimate.py estimators/test_budgets.py matrix": [
        ("_matrix/correlation.py", "side, 2 * (p[i, 2]", "side, 1.8 * (p[i, 2]"),
        ("_matrix/correlation.py", "math.sqrt(self.strength)", "self.strength"),
        ("_matrix/blocks.py", "ROUNDING_LINK = 1e-10", "ROUNDING_LINK = 1e-3"),
        ("_estimate/driver.py", "sum(map(math.log1p, variances))", "max([0.0, *variances])"),
        ("_estimate/driver.py", "if rtol and rel_error > rtol:", "if False:"),
        ("_estimate/result.py", "(1 + level) / 2", "level"),
        ("estimators/_naive.py", "math.log2(outcome.samples / _LEAST_EFFECTIVE) >= self.n", "True"),
    ],
    "estimators/test_statistics.py": [
        ("_sampling/tally.py", "error = math.sqrt(state", "error = 0.5 * math.sqrt(state"),
        ("_sampling/quasi.py", "float(means.std(ddof=1))", "float(means.std(ddof=1)) / 2"),
        ("_sampling/sampler.py", "if k is not None and any(", "if False and any("),
        ("_sampling/sampler.py", "share / counts", "0 * counts"),
        ("_integral/proposal.py", "peaks - (self.n + m + 1)", "peaks - (self.n + m)"),
        ("estimators/_gaussian.py", "np.log(np.maximum(t, 0) / math.sqrt(n))", "np.log(t > 0)"),
        ("estimators/_mcmc.py", "math.sqrt(variance), ess", "math.sqrt(variance) / 2, ess"),
    ],
    "estimators/test_budgets.py estimators/test_complex_sparse_gradient.py": [
        ("_sampling/stages.py", "error = math.sqrt(self._var", "error = 0.5 * math.sqrt(self._var"),
        ("_estimate/gradient.py", "np.tensordot(scatter, slope)", "np.tensordot(scatter, slope / 2)"),
    ],
    "integral/test_saddle.py integral/test_chains.py": [
        ("_integral/saddle.py", "-1.5 * h @ h", "-1.4 * h @ h"),
        ("_integral/saddle.py", "_THIRD_LOOP = 1.8", "_THIRD_LOOP = 0.9"),
        ("_integral/chains.py", "if not rhat.max() <= MAX_RHAT:", "if False:"),
        ("_integral/hamiltonian.py", "exponential() > -gain", "exponential() > -0.5 * gain"),
    ],
    "integral/test_sequential.py": [
        ("_support/single.py", "u * (_F(2 / 3) +", "u * (_F(1 / 3) +"),
        ("_integral/sequential/fields.py", "_F(1) - _F(2) * offset /", "_F(1) - offset /"),
        ("estimators/_sequential.py", "if spread > WILD_SPREAD:", "if False:"),
    ],
    "permutations": [
        ("_permutations/sweep/states.py", "c, floor if light else share", "c, share"),
        ("_permutations/sweep/rows.py", "return torn > _MOST_TORN", "return False"),
        ("_permutations/annealing/annealing.py", "+ total * rise /", "+ 0.97 * total * rise /"),
        ("estimators/_exact.py", "> 1e-6 * abs(total):", "> math.inf:"),
    ],
    "formats": [
        ("_text/numbers.py", " and not padded", ""),
        ("_particles/particles.py", "entry.width / 1000", "entry.width / 100"),
        ("_formats/columnar/files.py", 'if roles["pdg"].startswith("GenPart"):', "if False:"),
        ("_events/source.py", 'self.doubt("the files were made with different settings")', "pass"),
        ("_text/table.py", "shared = given.pop() if len(given) == 1 else 1.0", "shared = 1.0"),
        ("_text/decimals.py", "np.int64(high >> spare) + (rest >= half)", "np.int64(high >> spare)"),
        ("_text/lines.py", 'text.replace(codecs.BOM_UTF8, b"") if', "text if"),
        ("_particles/history.py", "narrowest = min(width[k], own[k])", "narrowest = own[k]"),
        ("_particles/event.py", "np.sqrt(np.maximum(transverse,", "np.sqrt(np.minimum(transverse,"),
        ("_formats/hepmc/graph.py", "_FM_PER_MM * graph.mm", "_FM_PER_MM"),
        ("_formats/hepmc/reading.py", "if not closed:", "if False:"),
        ("_formats/columnar/columns.py", 'np.sinh(kept["eta"])', 'np.sinh(1.01 * kept["eta"])'),
        ("_formats/event_table.py", 'if "pdg" not in self.roles:', "if False:"),
        ("_formats/urqmd.py", "values[:, [5, 6, 7, 4]]", "values[:, [6, 5, 7, 4]]"),
        ("_events/selection.py", "values > self.min_width", "values > 10 * self.min_width"),
        ("_events/source.py", "self.paths))) < len(self.paths):", "self.paths))) < 0:"),
    ],
    "inclusion/test_weigh.py": [
        ("_inclusion/weighing/normalisation.py", "if sparse > _MOST_SPARSE:", "if False:"),
        ("_permutations/glynn.py", "math.log1p(A[0, 1] ** 2)", "math.log1p(A[0, 1])"),
        ("_formats/hepmc/writing.py", "[value / nominal for value in values]", "[1.0] * len(values)"),
        ("_inclusion/weighing/event_weight.py", "result.rel_error**2", "result.rel_error**2 / 4"),
        ("_inclusion/weighing/event_weight.py", "reliable &= result.reliable", "pass"),
        ("_inclusion/weighing/unweight.py", "bound + rng.random(len(weights))", "bound + 0.5"),
        ("_storage/outputs.py", '("=", "+", "-", "@", "\\t", "\\r")', '("=",)'),
        ("_support/threads.py", "            raise failure", "            pass"),
        ("_support/checks.py", "p[:, 3] >= 0.99 * np.sqrt", "p[:, 3] >= 0.5 * np.sqrt"),
    ],
    "inclusion/test_pipeline.py inclusion/test_pythia.py": [
        ("_matrix/multiplicity.py", "first * (second / first) **", "first * (first / second) **"),
        ("_events/pythia.py", "_FM_PER_MM = 1e12", "_FM_PER_MM = 1e9"),
    ],
    "inclusion/test_symmetrise.py": [
        ("_inclusion/symmetrising/global_model/model.py", "log_factor(task.bosons) / 2", "log_factor(task.bosons) * 0"),
        ("_particles/following.py", "flight * outgoing[end, axis]", "flight * outgoing[end, axis] / 2"),
        ("_storage/journal.py", "            file.truncate(end)", "            pass"),
        ("_inclusion/run.py", 'if source.settings.get("mcbe_format") in SYMMETRISED_FORMATS:', "if False:"),
        ("_inclusion/symmetrising/recoil.py", "+ dot(was, was), 0.0", "+ 1.001 * dot(was, was), 0.0"),
        ("_inclusion/symmetrising/models.py", 'if abs(sums["drift"]) >', 'if 0 * abs(sums["drift"]) >'),
    ],
    "inclusion/test_local_model.py": [
        ("_inclusion/symmetrising/local_model/fugacity.py", "* self.whole[..., OVERLAP]", "* 1.15 * self.whole[..., OVERLAP]"),
        ("_inclusion/symmetrising/report.py", "error = np.sqrt(np.maximum(", "error = 0.5 * np.sqrt(np.maximum("),
    ],
    "inclusion/test_generation.py": [
        ("_inclusion/generating/cycle_chain.py", "gain[size] += 0.5 *", "gain[size] += 0.4 *"),
    ],
    "analysis/test_correlate.py": [
        ("_analysis/correlating/counts.py", "math.sqrt(1 - 1 / max(", "0.5 * math.sqrt(1 - 1 / max("),
        ("_analysis/correlating/pairs.py", "kt = 0.5 * math.hypot", "kt = math.hypot"),
        ("plots/_correlation.py", "ylabel=up)\n    mark_warnings(ax, result.warnings)", "ylabel=up)"),
    ],
    "analysis/test_fit.py": [
        ("_analysis/fitting/coulomb.py", "* FINE_STRUCTURE /", "* 1.1 * FINE_STRUCTURE /"),
        ("_analysis/fitting/curve.py", "self.radius_error / HBAR_C", "self.radius_error / HBAR_C / 2"),
        ("_analysis/fitting/minuit.py", "<= _AT_LIMIT", "< 0"),
        ("_analysis/fitting/reading/variables.py", "np.sqrt(np.sum([error.size**2 for", "(np.sum([error.size for"),
    ],
    "analysis/test_search.py analysis/test_tune.py": [
        ("_analysis/tuning/search.py", "np.ix_(free, free)] = self.covariance", "np.ix_(free, free)] = self.covariance / 4"),
        ("_analysis/tuning/conclusion.py", "if special.chdtrc(ndf, chi2) < POOR:", "if False:"),
    ],
    "studies": [
        ("_studies/runs.py", "task.budget, replicate)", "task.budget, replicate // 2)"),
        ("_studies/dataset.py", '["bias_error"] = np.sqrt(', '["bias_error"] = 0.5 * np.sqrt('),
        ("_studies/dataset.py", "(level <= 0.95)", "(level <= 0.995)"),
    ],
    "cli/test_guards.py storage cli/test_cli.py": [
        ("_storage/outputs.py", "if path.exists() and any(path.samefile", "if False and any(path.samefile"),
        ("_storage/versions.py", '_version"] > VERSIONS[', '_version"] > 99 + VERSIONS['),
        ("_cli/report.py", 'verdict if result.reliable else "UNRELIABLE"', "verdict"),
        ("_cli/events.py", 'positive("--sigma-pivot", pivot)', "20"),
        ("plots/_comparison.py", "error = 100 * abs(ratio)", "error = 50 * abs(ratio)"),
        ("_support/display.py", "⚠ {escape(text)}", "⚠ {text}"),
    ],
    "permutations inclusion/test_generation.py": [
        ("_support/chain_random.py", "u < math.exp(-cost)", "u < math.exp(-0.8 * cost)"),
        ("_permutations/exchange.py", "link.half_alpha) + link.penalty", "link.half_alpha) + link.penalty / 2"),
    ],
    "integral/test_saddle.py estimators/test_estimate.py": [
        ("estimators/_loops.py", "if abs(shift) > _LARGE:", "if False:"),
        ("known.py", "second.log_value - 2 * first.log_value", "second.log_value - first.log_value"),
    ],
}
