"""From a file to its quantile graphs."""

from dataclasses import dataclass

from mvgcnn.analyses.inputs import AnalysisInput
from mvgcnn.analyses.quantile.graphs import QuantileGraphs, Settings, quantile_graphs
from mvgcnn.core import AmbiguousError, listing
from mvgcnn.io import ReadOptions, read_signals


@dataclass(frozen=True)
class Analysed:
    source: AnalysisInput
    graphs: QuantileGraphs
    rate_hz: float | None


def analyse_file(source: AnalysisInput, settings: Settings, options: ReadOptions) -> Analysed:
    traces = read_signals(source.path, source.with_row_options(options))
    if len(traces.values) > 1:
        raise AmbiguousError(
            f"{source.path}: holds {len(traces.values)} signals ({listing(traces.regions, 8)}), "
            "and one is needed. Name it with --variable (or `variable` in a manifest)."
        )
    graphs = quantile_graphs(traces.values[0], settings, str(source.path))
    return Analysed(source, graphs, traces.rate_hz)
