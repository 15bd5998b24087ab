"""How well a block's edges are known: a core surely in it, and a reach that surely holds it."""
