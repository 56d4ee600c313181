"""From a file to its quantile graphs."""

from dataclasses import dataclass, replace

from mvgcnn.analyses.inputs import AnalysisInput
from mvgcnn.analyses.quantile.graphs import QuantileGraphs, Settings, quantile_graphs
from mvgcnn.errors import AmbiguousError, listing
from mvgcnn.io.containers import CONTAINER_SUFFIXES
from mvgcnn.io.readers import read_signals
from mvgcnn.io.recording import ReadOptions
from mvgcnn.io.tables import TABLE_SUFFIXES

SUFFIXES = (*TABLE_SUFFIXES, *CONTAINER_SUFFIXES, ".edf", ".hea")


@dataclass(frozen=True)
class Analysed:
    source: AnalysisInput
    graphs: QuantileGraphs
    rate_hz: float | None


def analyse_file(source: AnalysisInput, settings: Settings, options: ReadOptions) -> Analysed:
    if row := source.row:
        options = replace(
            options,
            variable=row.text("variable") or options.variable,
            rate_hz=row.positive_number("rate_hz") or options.rate_hz,
        )
    traces = read_signals(source.path, options)
    if len(traces.values) > 1:
        raise AmbiguousError(
            f"{source.path}: holds {len(traces.values)} signals ({listing(traces.names, 8)}), and "
            "one is needed. Name it with --variable (or `variable` in a manifest)."
        )
    graphs = quantile_graphs(traces.values[0], settings, str(source.path))
    return Analysed(source, graphs, traces.rate_hz)
