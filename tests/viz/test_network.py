"""Places without positions are drawn as a diagram of their network."""

import numpy as np

from geoscan.core.network import Network, Routes
from geoscan.viz.network import diagram, links_of

#: A star of six leaves, a street whose third node is a junction, and a place alone.
ENDS = np.array([*((0, leaf) for leaf in range(1, 7)), (7, 8), (8, 9), (9, 10)])
ROUTES = Routes(Network(ENDS, np.ones(len(ENDS)), 12), np.delete(np.arange(12), 9))


def test_links_are_drawn_through_junctions():
    assert links_of(ROUTES).tolist() == [*ENDS[:7].tolist(), [8, 9]]


def test_the_diagram_keeps_places_apart_and_a_street_to_scale():
    points = diagram(ROUTES)
    apart = np.linalg.norm(points[:, None] - points, axis=-1)
    assert apart[np.triu_indices(len(points), 1)].min() > 0.3
    np.testing.assert_allclose(apart[7, 8:10], [1, 3], atol=0.05)
