"""Boxes on a grid whose noise is local: each is judged by its own window's series."""
