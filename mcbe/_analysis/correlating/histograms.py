"""Results as histograms, and those in ROOT and YODA files. The only module that touches hist."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from mcbe._formats.columnar import root
from mcbe._support.checks import Array


def histogram(edges: Array, names: Sequence[str], value: Array, error: Array) -> Any:
    """A `hist.Hist` with variances, and equal bins on each of the named axes."""
    import hist

    axes = [
        hist.axis.Regular(len(edges) - 1, edges[0], edges[-1], name=name, label=f"{name} (GeV)")
        for name in names
    ]
    found = hist.Hist(*axes, storage=hist.storage.Weight())
    found.view().value, found.view().variance = np.nan_to_num(value), np.nan_to_num(error**2)
    return found


def write_root(path: Path, histograms: Mapping[str, Any], summary: dict[str, Any]) -> None:
    root.write_objects(path, {**histograms, "mcbe": json.dumps(summary)})


def write_yoda(path: Path, histograms: Mapping[str, Any], summary: dict[str, Any]) -> None:
    """Write the histograms as scatters, like Rivet's reference data.

    YODA 1 has no scatter with three axes, so those histograms are left out.
    """
    lines = []
    for name, found in histograms.items():
        if found.ndim == 1:
            lines += [f"BEGIN YODA_SCATTER2D_V2 /mcbe/{name}", f"Path: /mcbe/{name}", "Title: ~"]
            lines += ["Type: Scatter2D", f"mcbe: {json.dumps(json.dumps(summary))}", "---"]
            lines += ["# xval\t xerr-\t xerr+\t yval\t yerr-\t yerr+"]
            half, error = found.axes[0].widths / 2, np.sqrt(found.variances())
            rows = np.column_stack(
                [found.axes[0].centers, half, half, found.values(), error, error]
            )
            lines += ["\t".join(f"{x:.9e}" for x in row) for row in rows[error > 0]]
            lines += ["END YODA_SCATTER2D_V2", ""]
    path.write_text("\n".join(lines), encoding="utf-8")
