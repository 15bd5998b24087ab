"""Match a table's ids to those of the places, however either was written."""

from __future__ import annotations

import difflib
import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from geoscan.coords.wording import count_text
from geoscan.errors import InputError

NO_MATCH, SEVERAL = -1, -2
IDS_LISTED = 10
#: A name this like that of a place without rows is taken for a misspelling of it.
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


def account_for_strangers(
    ids: Sequence[str],
    found: NDArray[np.intp],
    known: Sequence[str],
    sources: tuple[str, str],
) -> list[str]:
    """List the ids without a match, as a note; or as an error if the join looks wrong.

    It does if an id fits several places, if most on both sides have no match, or if a name is
    nearly that of a place without rows, which would be scanned as having no cases.
    """
    strangers = [text for text, at in zip(ids, found, strict=True) if at < 0 and text]
    if not strangers:
        return []
    matched = set(found[found >= 0].tolist())
    unused = [text for at, text in enumerate(known) if at not in matched]
    doubtful = [text for text, at in zip(ids, found, strict=True) if at == SEVERAL] or [
        text
        for text in strangers[: 10 * IDS_LISTED]
        if not re.search(r"\d", text) and _nearest(text, unused, MISSPELT)
    ]
    ordered = list(dict.fromkeys([*doubtful, *strangers]))
    listed = "; ".join(with_candidates(ordered[:IDS_LISTED], unused, known))
    more = f"; and {len(ordered) - IDS_LISTED:,} more" * (len(ordered) > IDS_LISTED)
    message = (
        f"No one place in {sources[1]} matches {count_text(len(ordered), 'id')} in {sources[0]}: "
        f"{listed}{more}."
    )
    if len(matched) < min(len(strangers), len(unused)):
        raise InputError(f"{message} Name the columns that match with --place and --geo-id.")
    if doubtful:
        raise InputError(f"{message} Correct the first, or remove its rows.")
    return [f"{message} Correct them, or add those places."]


def with_candidates(
    ids: Sequence[str], unused: Sequence[str], known: Sequence[str]
) -> Iterator[str]:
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
