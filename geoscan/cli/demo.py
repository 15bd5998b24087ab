"""``geoscan demo``: real cases by district, or a simulated field on a grid."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

import click

if TYPE_CHECKING:
    import xarray as xr


@click.command()
@click.argument("which", type=click.Choice(["districts", "grid"]), default="districts")
@click.option(
    "--out",
    type=click.Path(path_type=Path),
    help="Write the blocks to this file, in any format that scan writes.",
)
@click.option(
    "--report", type=click.Path(path_type=Path), help="Write a report to this .html file."
)
def demo(which: str, out: Path | None, report: Path | None) -> None:
    """Look for leukaemia clusters in upstate New York, or for a simulated heatwave on a grid.

    \b
    Example:
      geoscan demo --out blocks.csv --report report.html
      geoscan demo grid --report heatwave.html
    """
    from geoscan.cli.display import say, show_result
    from geoscan.io.results import check_destination, write_result
    from geoscan.viz.report import check_report, write_report

    if out is not None:
        check_destination(out)
    if report is not None:
        check_report(report)
    data, blocks, moral = _districts() if which == "districts" else _grid()
    say()
    show_result(blocks)
    say()
    say(moral)
    say(f"Data: {data.attrs['source']}")
    if out is not None:
        write_result(blocks, out, data)
        say(f"Wrote {out}", stderr=True)
    if report is not None:
        write_report(data, blocks, report, command=f"geoscan demo {which} --report report.html")
        say(f"Wrote {report}. Open it in a browser to see the map.", stderr=True)


def _districts() -> tuple[xr.DataArray, xr.Dataset, str]:
    from geoscan.api.identify import identify
    from geoscan.cli.demo_data import ny_leukaemia
    from geoscan.cli.display import say
    from geoscan.models.poisson import Poisson

    cases = ny_leukaemia()
    say(
        f"{cases.attrs['title']}: {float(cases.sum()):,.0f} cases among "
        f"{float(cases['population'].sum()):,.0f} people in {cases.size} census tracts."
    )
    say("Does an area with up to a fifth of the people have more cases than they explain?")
    blocks = identify(cases, Poisson(dispersion="estimate"), max_share=0.2, top=2)
    moral = (
        "p is the chance of so strong a block anywhere on the map with no cluster at all. These "
        "counts vary more than Poisson counts, and allowing for that leaves p borderline. "
        "A cluster is a reason to look closer; it does not show a cause."
    )
    return cases, blocks, moral


def _grid() -> tuple[xr.DataArray, xr.Dataset, str]:
    from geoscan.api.identify import identify
    from geoscan.cli.demo_data import HEATWAVE, WARMING, simulated_heatwave
    from geoscan.cli.display import say
    from geoscan.climatology.anomalies import anomalies

    field = simulated_heatwave()
    weeks, rows, columns = field.shape
    say(f"{field.attrs['title']}: {weeks} weeks on a grid of {rows} by {columns} cells.")
    say("Was any region, for any spell, warmer than its weather explains?")
    scores = anomalies(field).assign_attrs({key: field.attrs[key] for key in ("title", "source")})
    truth = ", ".join(f"{dim} {span.start} to {span.stop}" for dim, span in HEATWAVE.items())
    moral = f"The simulation added {WARMING:g} °C to the cells and weeks labelled {truth}."
    return scores, identify(scores, n_sim=199), moral
