"""``geoscan demo``: a real disease cluster, from data that ships with the package."""

from __future__ import annotations

from pathlib import Path

import click

BLOCKS_SHOWN = 3
PLACES_NAMED = 3


@click.command()
@click.option(
    "--out",
    type=click.Path(path_type=Path),
    help="Write the blocks to this .nc, .csv or .labels.nc file.",
)
@click.option(
    "--report", type=click.Path(path_type=Path), help="Write a report to this .html file."
)
def demo(out: Path | None, report: Path | None) -> None:
    """Look for clusters of leukaemia in upstate New York.

    \b
    Example:
      geoscan demo --out blocks.csv --report report.html
    """
    from geoscan.cli.display import say, show_warnings
    from geoscan.io.results import check_destination, write_result
    from geoscan.io.sample import load_ny_leukaemia, places_in
    from geoscan.models.poisson import Poisson
    from geoscan.result.summary import finding, headline, where
    from geoscan.viz.report import check_report, write_report

    if out is not None:
        check_destination(out)
    if report is not None:
        check_report(report)
    data = load_ny_leukaemia()
    say(
        f"{data.attrs['title']}: {float(data['cases'].sum()):,.0f} cases among "
        f"{float(data['population'].sum()):,.0f} people, in cells of "
        f"{float(data['x'][1] - data['x'][0]):g} km (x and y are in km)."
    )
    say("Is there an area with more cases than its population explains?")
    blocks = data.blockscan.identify("cases", Poisson(population="population"), top=BLOCKS_SHOWN)
    say()
    say(headline(blocks))
    names = {}
    for row in range(blocks.sizes["block"]):
        block = blocks.isel(block=row)
        names[row] = ", ".join(places_in(data, block)[:PLACES_NAMED]) or "unnamed tracts"
        say()
        say(f"Block {row}: {names[row]}")
        say(f"  {where(block)}")
        say(f"  {finding(block)}")
    say()
    say(
        "p is the chance of so strong a block anywhere on the map if everyone ran the same risk. "
        "A cluster is a reason to look closer; it does not show a cause."
    )
    say(f"Data: {data.attrs['source']}")
    show_warnings(blocks)
    if out is not None:
        write_result(blocks, out, data["cases"])
        say(f"Wrote {out}", stderr=True)
    if report is not None:
        write_report(data, blocks, report, names=names)
        say(f"Wrote {report}. Open it in a browser to see the map.", stderr=True)
