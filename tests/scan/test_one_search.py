import numpy as np
import pytest

from geoscan.core.cluster import Cluster
from geoscan.scan.options import Options
from geoscan.scan.refinement import climb
from geoscan.scan.search import Search


class Listed(Search):
    """Candidates are signed scores. A new baseline, if there is one, replaces those left."""

    def __init__(self, scores, rebased=None, **options):
        super().__init__(Options(**options), wanted=3)
        self.scores, self.rebased = list(scores), rebased

    def best(self, floor):
        return (abs(self.scores[0]), self.scores[0]) if self.scores else None

    def refine(self, lead, search_score):
        return Cluster(None, lead, abs(lead), search_score, 0.0)

    def take(self, cluster):
        self.scores.remove(cluster.z)

    def rebase(self):
        self.scores = self.scores if self.rebased is None else self.rebased
        return self.rebased is not None


@pytest.mark.parametrize(
    ("options", "count"),
    [({}, 2), ({"top": 1}, 2), ({"top": 3}, 3), ({"top": 9}, 4), ({"max_blocks": 1}, 1)],
)
def test_a_list_ends_at_the_threshold_unless_more_or_fewer_are_asked_for(options, count):
    assert [each.z for each in Listed([9, -5, 3, 1], **options)] == [9, -5, 3, 1][:count]


def test_a_mirror_image_is_judged_again_and_never_above_the_first():
    assert [each.z for each in Listed([9, -5], rebased=[-1])] == [9]
    assert [each.search_score for each in Listed([9, -5], rebased=[-12])] == [9, 9]


def test_the_best_score_settles_the_threshold_even_if_there_is_none():
    for scores, best in ([9, 5], 9), ([], -np.inf):
        search, told = Listed(scores), []
        search.on_best = lambda score, told=told: told.append(score) or 6
        assert [each.z for each in search] == scores[:1]
        assert told == [best]


def test_a_climb_ends_when_no_move_helps_or_the_rounds_are_over():
    moves = [lambda box: box, lambda box: np.minimum(box + 1, 5)]
    assert climb(np.zeros(1), moves) == 5
    assert climb(np.zeros(1), moves, rounds=2) == 2
