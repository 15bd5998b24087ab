"""Box scans. One module, so that the parts below inline into each other at each vector width."""

include "lanes.pxi"
include "statistic.pxi"
include "table.pxi"
include "walk.pxi"
include "screen.pxi"
include "maxima.pxi"
include "ranking.pxi"
