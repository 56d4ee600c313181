"""Graphs of time series. Nothing here knows of sleep or of files."""

from typing import TYPE_CHECKING

from mvgcnn.core.start_up import lazy_door

if TYPE_CHECKING:
    from mvgcnn.graphs.dense import adjacency_stacks, bands_by_frame, unpack_lags
    from mvgcnn.graphs.edges import visibility_edges
    from mvgcnn.graphs.gpu import awkward_series, builder_for, can_build_on, graphs_on, pack_by
    from mvgcnn.graphs.gpu_torch import pack_with_torch
    from mvgcnn.graphs.heights import as_series
    from mvgcnn.graphs.measures import mean_path_length, node_degrees, spring_layout
    from mvgcnn.graphs.packing import LOWEST_BIT, byte_positions, crop, packed_size
    from mvgcnn.graphs.quantile import mean_jump, quantile_nodes, transition_matrix
    from mvgcnn.graphs.settings import GraphSettings
    from mvgcnn.graphs.visibility import choose_device, packed_graphs, visibility_graph
    from mvgcnn.graphs.weights import edge_weights
else:
    __getattr__, __dir__, __all__ = lazy_door(__name__, __file__)
