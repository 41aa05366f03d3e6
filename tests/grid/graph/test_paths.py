import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ots_framework.grid.graph.blocks import Block
from ots_framework.grid.graph.longest_paths import longest_detours

edge = st.tuples(st.integers(0, 6), st.integers(1, 6), st.integers(0, 9))
multigraphs = st.lists(edge.map(lambda e: (e[0], (e[0] + e[1]) % 7, e[2])), min_size=6, max_size=14)


def blocks(edges):
    tails, heads, weights = np.array(edges).T
    return Block.split(np.arange(len(edges)), tails, heads, weights.astype(float))


def all_paths(block, edge):
    graph = nx.MultiGraph()
    graph.add_edges_from(
        (*ends, key, {}) for key, ends in enumerate(zip(block.tails, block.heads, strict=True))
    )
    paths = nx.all_simple_edge_paths(graph, block.tails[edge], block.heads[edge])
    return [[key for _, _, key in path] for path in paths]


@settings(max_examples=4 * settings.default.max_examples)
@given(multigraphs)
def test_paths_match_enumeration(edges):
    for block in blocks(edges):
        detours = longest_detours(block)
        for edge in range(len(block.weights)):
            paths = all_paths(block, edge)
            others = [block.weights[path].sum() for path in paths if path != [edge]]
            assert detours[edge] == max(others) <= block.spanning_tree_weight
            shortest = block.shortest_paths(edge, 6)
            assert all(path.tolist() in paths for path in shortest)
            assert len({tuple(path) for path in shortest}) == len(shortest)
            expected = sorted([*others, block.weights[edge]])[:6]
            assert [block.weights[path].sum() for path in shortest] == expected
            detour = block.shortest_detour(edge, np.ones(len(block.weights), bool))
            assert block.weights[detour].sum() == min(others)


@pytest.mark.parametrize(("size", "max_joins"), [(14, 10**7), (7, 100)])
def test_a_wide_block_is_given_up(size, max_joins):
    (block,) = blocks([(a, b, 1) for a, b in nx.complete_graph(size).edges])
    assert longest_detours(block, max_joins) is None


def test_a_lattice_has_its_hamiltonian_cycles():
    lattice = nx.convert_node_labels_to_integers(nx.grid_2d_graph(4, 8))
    (block,) = blocks([(a, b, 1) for a, b in lattice.edges])
    assert longest_detours(block).max() == 31
