"""Match a table's ids to those of the places, however either was written."""

from __future__ import annotations

import contextlib
import difflib
import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from geoscan.coords.wording import count_text
from geoscan.errors import InputError
from geoscan.tables.columns.table import Table, key

#: The distinct texts of each column that could hold the places' ids.
Candidates = Mapping[str, Sequence[str]]

#: Negative, so that neither is a position.
NO_MATCH, SEVERAL = -1, -2
#: Enough ids to show a pattern in a message that is still read.
IDS_LISTED = 10
#: Enough rows to tell whether over half of a column matches, and few enough to try every column.
SAMPLE = 200
#: A name this like that of a place without rows is taken for a misspelling of it: one
#: letter in five may be wrong. Any looser, and the names of different towns would pass.
MISSPELT = 0.8
UMLAUTS = str.maketrans({"ä": "ae", "ö": "oe", "ü": "ue", "å": "aa", "ø": "oe"})
#: Letters with a stroke, which Unicode does not take apart.
STROKES = str.maketrans("øłđ\u0131", "oldi")


def _number(text: str) -> str:
    text = unicodedata.normalize("NFKC", text)
    whole = re.fullmatch(r"(?:[xX](?=\d))?(\d+)(?:\.0+)?", text)  # R puts X before a number
    return (whole[1].lstrip("0") or "0") if whole else text


def _letters(text: str) -> str:
    """Drop case, and all but letters and digits. Marks between digits stay: 1-12 is not 11-2."""
    return re.sub(r"(?<!\d)[\W_]|[\W_](?!\d)", "", text.casefold())


def _unaccented(text: str) -> str:
    return _letters(unicodedata.normalize("NFKD", text.casefold().translate(STROKES)))


#: Ever looser spellings. An id matches under the first that finds any place.
SPELLINGS: tuple[Callable[[str], str], ...] = (
    str,
    _number,
    _letters,
    _unaccented,
    lambda text: _unaccented(text.casefold().translate(UMLAUTS)),
)


def match_ids(ids: Sequence[str], known: Sequence[str]) -> NDArray[np.intp]:
    """Return each id's position among the known, or NO_MATCH, or SEVERAL."""
    found = np.full(len(ids), NO_MATCH, dtype=np.intp)
    for spell in SPELLINGS:
        if not (open_ids := [at for at in np.flatnonzero(found == NO_MATCH).tolist() if ids[at]]):
            break
        index: dict[str, int] = defaultdict(lambda: NO_MATCH)
        for at, text in enumerate(map(spell, known)):
            if text:
                index[text] = SEVERAL if text in index else at
        found[open_ids] = [index[spell(ids[at])] for at in open_ids]
    return found


def account_for_unmatched(
    ids: Sequence[str],
    found: NDArray[np.intp],
    known: Sequence[str],
    sources: tuple[str, str],
) -> list[str]:
    """List the ids without a match, as a note; or as an error if the join looks wrong.

    It does if an id fits several places, if most on both sides have no match, or if a name is
    nearly that of a place without rows, which would be scanned as having no cases.
    """
    unmatched = [text for text, at in zip(ids, found, strict=True) if at < 0 and text]
    if not unmatched:
        return []
    matched = set(found[found >= 0].tolist())
    unused = [text for at, text in enumerate(known) if at not in matched]
    ambiguous = [text for text, at in zip(ids, found, strict=True) if at == SEVERAL] or [
        text
        for text in unmatched[: 10 * IDS_LISTED]
        if not re.search(r"\d", text) and _nearest(text, unused, MISSPELT)
    ]
    ordered = list(dict.fromkeys([*ambiguous, *unmatched]))
    listed = "; ".join(_with_nearest(ordered[:IDS_LISTED], unused, known))
    more = f"; and {len(ordered) - IDS_LISTED:,} more" * (len(ordered) > IDS_LISTED)
    message = (
        f"No one place in {sources[1]} matches {count_text(len(ordered), 'id')} in {sources[0]}: "
        f"{listed}{more}."
    )
    if len(matched) < min(len(unmatched), len(unused)):
        raise InputError(f"{message} Name the columns that match with --place and --geo-id.")
    if ambiguous:
        raise InputError(f"{message} Correct the first, or remove its rows.")
    return [f"{message} Correct them, or add those places."]


def _with_nearest(ids: Sequence[str], unused: Sequence[str], known: Sequence[str]) -> Iterator[str]:
    """Word each id with the known ones most like it, preferring those that have no rows."""
    for text in ids:
        near = _nearest(text, unused, MISSPELT) or _nearest(text, known, 0.5)
        yield f"{text[:60]!r}" + (f" (nearest: {', '.join(map(repr, near))})" if near else "")


def _nearest(text: str, known: Sequence[str], cutoff: float) -> list[str]:
    spelt = defaultdict(list)
    for other in known:
        spelt[other.casefold()].append(other)
    near = difflib.get_close_matches(text.casefold()[:60], spelt, 2, cutoff)
    return [other for close in near for other in spelt[close]]


def candidates_of(table: Table) -> dict[str, list[str]]:
    """Return the distinct texts of every column but those of fractions."""
    found = {}
    for title, column in table.frame.items():
        if column.dtype.kind != "f" or not (column.dropna() % 1).any():
            with contextlib.suppress(InputError):  # a title that stands twice
                found[str(title)] = [text for text in table.labels(str(title))[0] if text]
    return found


def best_share(ids: Sequence[str], known: Candidates) -> float:
    """Return the greatest share of the ids that any one column matches."""
    shares = (float(np.mean(match_ids(ids[:SAMPLE], texts) >= 0)) for texts in known.values())
    return max(shares, default=0.0)


def id_column(table: Table, known: Candidates, ids: Sequence[str], usual: Sequence[str]) -> str:
    """Return the column of a table of places that matches most ids; if several do, a usual one."""
    ids = [text for text in ids if text][: 5 * SAMPLE]
    scores = {title: int((match_ids(ids, texts) >= 0).sum()) for title, texts in known.items()}
    # Many writers number GeoJSON's features from 0, and such ids fit other codes by chance.
    counted = known.get("id") == [str(row) for row in range(len(table.frame))]
    if counted and any(n >= max(scores["id"], 1) for title, n in scores.items() if title != "id"):
        del scores["id"]
    best = [title for title, score in scores.items() if score == max(scores.values())]
    called = [title for name in usual for title in scores if key(title) == key(name)]
    if called and 2 * scores[called[0]] >= scores[best[0]]:
        return called[0]
    if not best or not scores[best[0]]:
        everything = [text for texts in known.values() for text in texts]
        listed = "; ".join(_with_nearest(ids[:3], [], everything))
        raise InputError(
            f"No column of {table.title} holds ids such as {listed}. "
            f"Its columns are {', '.join(map(str, table.frame.columns)) or 'none'}: name the "
            "right ones with --place and --geo-id."
        )
    rows = {tuple(_rows_matched(table, title, ids)) for title in best}
    if len(rows) > 1:
        raise InputError(
            f"The columns {' and '.join(map(repr, best))} of {table.title} all match the ids, in "
            "different ways. Name the right one with --geo-id."
        )
    return best[0]


def _rows_matched(table: Table, title: str, ids: Sequence[str]) -> list[int]:
    texts, codes = table.labels(title)
    firsts = np.append(np.unique(codes, return_index=True)[1], [-1, -1])
    return list(firsts[match_ids(ids, texts)].tolist())
