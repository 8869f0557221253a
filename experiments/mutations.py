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
        ("estimators/_naive.py", "math.log2(outcome.samples / _LEAST_EFFECTIVE) >= n", "True"),
    ],
    "estimators/test_statistics.py": [
        ("_sampling/tally.py", "error = math.sqrt(state", "error = 0.5 * math.sqrt(state"),
        ("_sampling/quasi.py", "float(means.std(ddof=1))", "float(means.std(ddof=1)) / 2"),
        ("_sampling/sampler.py", "if k is not None and any(", "if False and any("),
        ("_sampling/sampler.py", "share / counts", "0 * counts"),
        ("_integral/proposals/mixture.py", "peaks - (self.n + m + 1)", "peaks - (self.n + m)"),
        ("_integral/proposals/gaussians.py", "np.log(np.maximum(t, 0) / math.sqrt(n))", "np.log(t > 0)"),
        ("_integral/markov/bridge.py", "math.sqrt(variance), ess", "math.sqrt(variance) / 2, ess"),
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
        ("estimators/_exact.py", "if rounding > _VISIBLE:", "if False:"),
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
        ("_formats/hepmc/graph.py", "FM_PER_MM * graph.mm", "FM_PER_MM"),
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
        ("_events/pythia.py", "(FM_PER_MM * (places", "(1e9 * (places"),
    ],
    "inclusion/test_symmetrise.py": [
        ("_inclusion/symmetrising/global_model/model.py", "log_factor(task.bosons) / 2", "log_factor(task.bosons) * 0"),
        ("_particles/following.py", "flight * outgoing[end, axis]", "flight * outgoing[end, axis] / 2"),
        ("_storage/journal.py", "file.truncate(file.tell())", "pass"),
        ("_inclusion/run.py", "in SYMMETRISED_FORMATS and", "in () and"),
        ("_inclusion/symmetrising/recoil.py", "+ dot(was, was), 0.0", "+ 1.001 * dot(was, was), 0.0"),
        ("_inclusion/symmetrising/models.py", 'if abs(sums["drift"]) >', 'if 0 * abs(sums["drift"]) >'),
    ],
    "inclusion/test_local_model.py": [
        ("_inclusion/symmetrising/local_model/pilots.py", "old.by_q, gain.by_q, strict", "old.by_q, 1.3 * gain.by_q, strict"),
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
        ("_analysis/fitting/reading/errors.py", "np.sqrt(np.sum([error.size**2 for", "(np.sum([error.size for"),
    ],
    "analysis/test_search.py analysis/test_tune.py": [
        ("_analysis/tuning/search.py", "np.ix_(free, free)] = self.covariance", "np.ix_(free, free)] = self.covariance / 4"),
        ("_analysis/tuning/conclusion.py", "if special.chdtrc(ndf, chi2) < POOR:", "if False:"),
    ],
    "studies": [
        ("_studies/runs.py", "task.budget, replicate)", "task.budget, replicate // 2)"),
        ("_studies/summaries.py", '["bias_error"] = np.fmax(', '["bias_error"] = 0.5 * np.fmax('),
        ("_studies/summaries.py", "run_level <= 0.95)", "run_level <= 0.995)"),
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
    "integral/test_series_orders.py integral/test_series.py": [
        ("_integral/series/modes.py", "for start in range(0, self.n, step):", "for start in range(step, self.n, step):"),
        ("_integral/series/bounds.py", "mu * np.exp(log_s), n)", "mu * np.exp(log_s / 2), n)"),
        ("_integral/series/product.py", "rows.real / divisors", "1.0001 * rows.real / divisors"),
        ("_integral/series/product.py", '1 + (rows.dtype.kind == "c")', "1"),
        ("_integral/series/octets.py", "builder.fmul(*values,", "builder.fmul(values[0], values[0],"),
    ],
    "estimators/test_saddle_doubts.py estimators/test_open.py": [
        ("reference.py", "np.where(accept, reached, level)", "reached"),
        ("reference.py", "if self.gap < NARROW else", "if False else"),
        ("reference.py", "if eigenvalues[0] < -1e-10 * eigenvalues[-1]:", "if False:"),
    ],
    "estimators/test_saddle_doubts.py estimators/test_open.py estimators/test_estimate.py estimators/test_statistics.py": [
        ("estimators/_bridged.py", "[0] - log_density)", "[0] - log_density + 0.02)"),
        ("_integral/proposals/gaussians.py", "+ 0.5 * (normal**2).sum(axis=0)\n        with", "+ 0.49 * (normal**2).sum(axis=0)\n        with"),
        ("estimators/_proposals.py", 'if wanted == "tilt":', "if False:"),
        ("estimators/_proposals.py", "for reason in out_of_reach(saddle))", "for reason in ())"),
        ("estimators/_importance.py", "not (self.quasi and isinstance(proposal, Mixture))", "not isinstance(proposal, Mixture)"),
    ],
    "integral/test_ladder.py integral/test_leapfrog.py integral/test_chains.py": [
        ("_integral/markov/leapfrog.py", "_F(math.sin(angle))", "_F(angle)"),
        ("_integral/markov/ladder.py", "log_weights[count - 1].astype", "log_weights[0].astype"),
    ],
    "formats/test_measurement_titles.py formats/test_measurements.py formats/test_evidence.py analysis/test_fit.py": [
        ("_analysis/fitting/reading/axis_columns.py", "if not own:", "if True:"),
        ("_analysis/fitting/reading/delimited.py", "whole_rows(lines(table.path))", "lines(table.path)"),
        ("_analysis/fitting/reading/error_columns.py", 're.sub(r"(?<=\\w)\\(.*?\\)(?=.)", "", error.title.text)', "error.title.text"),
        ("_analysis/fitting/reading/yoda.py", "json.loads(json.loads(own)) if own else {}", "{}"),
        ("_analysis/fitting/fit.py", 'metric = "lcms" if reading.is_lcms else None', "metric = None"),
    ],
    "formats/test_evidence.py formats/test_writers_quirks.py formats/test_files.py formats/test_dialects.py": [
        ("_events/source.py", "if known and events < (written", "if False and events < (written"),
        ("_events/source.py", "self.notes.add(note)", "pass"),
        ("_formats/momenta.py", "for _, c in rows}) > 1:", "for _, c in rows}) > 2:"),
    ],
    "inclusion/test_what_is_reported.py inclusion/test_decayed.py": [
        ("_events/selection.py", "{PI0, ETA, K0S}.isdisjoint(codes)", "{PI0, ETA}.isdisjoint(codes)"),
        ("_events/selection.py", "return [text] if names else []", "return []"),
        ("_events/decayed.py", "heads, p = rows[first],", "heads, p = first,"),
        ("_analysis/correlating/acceptance.py", "batch if self.charged else self.selection.seen(batch)", "batch"),
    ],
    "inclusion/test_what_is_reported.py inclusion/test_pythia.py": [
        ("_events/adapters.py", "weight_of(thing), True, distances)", "weight_of(thing), True, False)"),
    ],
    "inclusion/test_what_is_reported.py inclusion/test_local_model.py inclusion/test_symmetrise.py": [
        ("_inclusion/symmetrising/close_pairs.py", "+= stride * overlap", "+= overlap"),
        ("_inclusion/symmetrising/running.py", "warn_if_sorted(sample)", "pass"),
        ("_inclusion/symmetrising/report.py", "{fits.radius_error[i]:.2f}", "{fits.radius_error[i] / 2:.2f}"),
        ("_inclusion/symmetrising/report.py", "_class_sums(task, old, new,", "_class_sums(task, old, old,"),
        ("_inclusion/symmetrising/result.py", "typical, calibrated.model.classes)", "typical, None)"),
    ],
    "storage/test_starting_again.py storage/test_nothing_lost.py": [
        ("_storage/journal.py", "self._file.truncate(0)", "pass"),
    ],
    "analysis/test_tune.py": [
        ("_analysis/tuning/conclusion.py", "own += doubts", "pass"),
    ],
    "studies/test_shown_doubts.py studies/test_extending.py studies/test_study.py": [
        ("_studies/dataset.py", "if isinstance(family, Given)\n        for text", "if False\n        for text"),
        ("_studies/resuming.py", 'warnings.warn(\n            f"{path} is from', '"".format(\n            f"{path} is from'),
    ],
    "studies/test_shown_doubts.py studies/test_plots.py": [
        ("plots/_running.py", "1 + np.minimum(error, 10)", "1 + np.minimum(error / 2, 10)"),
        ("plots/_correction.py", '"unreliable")).any():', '"unreliable")).any() and False:'),
    ],
    "cli/test_demo_seed.py cli/test_cli.py cli/test_every_option.py": [
        ("_cli/compare.py", "Uniform()(20, np.random.default_rng(rng))", "Uniform()(20, np.random.default_rng())"),
    ],
}
