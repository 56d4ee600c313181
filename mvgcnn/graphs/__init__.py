"""Graphs of time series. Nothing here knows of sleep or of files."""

from typing import TYPE_CHECKING

from mvgcnn.core.start_up import lazy_door

if TYPE_CHECKING:
    from mvgcnn.graphs.definition import GraphSettings, as_series, edge_weights
    from mvgcnn.graphs.dense import adjacency_stacks, bands_by_frame, unpack_lags
    from mvgcnn.graphs.edges import mean_path_length, node_degrees, spring_layout, visibility_edges
    from mvgcnn.graphs.gpu import (
        awkward_series,
        graphs_on,
        kernel_on,
        pack_by,
        pack_with_torch,
    )
    from mvgcnn.graphs.packing import LOWEST_BIT, byte_positions, crop, packed_size
    from mvgcnn.graphs.quantile import mean_jump, quantile_nodes, transition_matrix
    from mvgcnn.graphs.visibility import is_worth_a_gpu, packed_graphs, visibility_graph
else:
    __getattr__, __dir__, __all__ = lazy_door(__name__, __file__)
