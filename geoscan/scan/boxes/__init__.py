"""Boxes on a grid: their families, ranking and refinement."""
