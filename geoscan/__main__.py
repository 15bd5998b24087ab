"""``python -m geoscan`` is the ``geoscan`` command."""

from geoscan.cli import main

if __name__ == "__main__":
    main(prog_name="geoscan")
