"""Values read in slabs, with their mass and gaps, and what a fitted model makes of them."""
