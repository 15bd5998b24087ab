"""An upper tail that is longer than the fitted distribution's, as that of lognormal risks is."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy

from geoscan.core.source import Floats

#: The tail is fitted to the normal deviates above this: a sixth of all, and none of the bulk.
START = 1.0
#: Of the few largest deviates only their rank is used, as they may be the outbreak that is sought.
CENSORED = 4


class Tail(NamedTuple):
    """Takes a deviate z above ``START`` to ``level + slope * log1p(bend * (z - START)) / bend``.

    That undoes what a lognormal tail makes of gamma deviates. A cell follows it as far as its
    variance is more than Poisson's, which is its ``share``.
    """

    level: float = START
    slope: float = 1.0
    bend: float = 1e-9

    @classmethod
    def of(cls, at_least: Floats, above: Floats, share: Floats) -> Tail:
        """Fit it by censored likelihood to counts with these chances of as many and of more."""
        # The golden ratio's multiples spread the counts over their quantiles, without a seed.
        within = np.arange(1, len(above) + 1) * (5**0.5 - 1) / 2 % 1
        deviates = -scipy.special.ndtri(np.maximum(above + within * (at_least - above), 1e-150))
        top = float(np.sort(deviates)[-CENSORED - 1 :].min(initial=np.inf))
        if not (far := (deviates > START) & (deviates <= top)).any():
            return cls()
        z, shares, beyond = deviates[far], share[far], share[deviates > top]
        below, usual = np.count_nonzero(deviates <= START), share.mean()

        def deviance(guess: Floats) -> float:
            tail, log_chance = cls(guess[0], np.exp(guess[1]), guess[2]), scipy.special.log_ndtr
            slopes = 1 + shares * (tail.slope / (1 + tail.bend * (z - START)) - 1)
            censored = below * log_chance(START + usual * (tail.level - START))
            censored += log_chance(-tail._moved(np.array(top), beyond)).sum()
            return float((tail._moved(z, shares) ** 2 / 2 - np.log(slopes)).sum() - censored)

        bounds = (0, 2), (-1, 1), (1e-6, 3)
        level, slope, bend = scipy.optimize.minimize(deviance, [START, 0, 0.1], bounds=bounds).x
        # Too short a tail raises false alarms, so it is lengthened by about its standard error.
        error = (len(z) + 25) ** -0.5
        return cls(float(level), float(np.exp(slope - error)), float(bend) + error)

    def corrected(self, chances: Floats, share: Floats) -> Floats:
        """Raise the chances that the fitted distribution understates. None is lowered."""
        chances, far = chances.copy(), chances < scipy.special.ndtr(-START)
        z = -scipy.special.ndtri(np.maximum(chances[far], 1e-300))
        chances[far] = scipy.special.ndtr(-self._moved(z, share[far]).clip(START, z))
        return chances

    def _moved(self, z: Floats, share: Floats) -> Floats:
        curve = self.level + self.slope * np.log1p(self.bend * (z - START)) / self.bend
        return np.asarray(z + share * (curve - z))
