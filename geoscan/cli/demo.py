"""``geoscan demo``: a simulated field on a grid, and real cases by district."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

import click

if TYPE_CHECKING:
    import xarray as xr


@click.command()
@click.argument("which", type=click.Choice(["grid", "districts"]), required=False)
@click.option(
    "--out",
    type=click.Path(path_type=Path),
    help="Write the blocks to this file, in any format that scan writes.",
)
@click.option(
    "--report", type=click.Path(path_type=Path), help="Write a report to this .html file."
)
def demo(which: str | None, out: Path | None, report: Path | None) -> None:
    """Look for a simulated heatwave on a grid, and for a leukaemia cluster in upstate New York.

    Name one to run it alone. If both run, --out and --report are those of the districts.

    \b
    Example:
      geoscan demo
      geoscan demo grid --report heatwave.html
      geoscan demo districts --out clusters.csv --report clusters.html
    """
    from geoscan.cli.display import say
    from geoscan.io.results import check_destination, write_result
    from geoscan.viz.report import check_report, write_report

    if out is not None:
        check_destination(out)
    if report is not None:
        check_report(report)
    if which is None:
        _show(*_grid())
        say()
    which = which or "districts"
    data, blocks, moral = _districts() if which == "districts" else _grid()
    _show(data, blocks, moral)
    if out is not None:
        write_result(blocks, out, data)
        say(f"Wrote {out}", stderr=True)
    if report is not None:
        write_report(data, blocks, report)
        say(f"Wrote {report}. Open it in a browser to see the map.", stderr=True)


def _show(data: xr.DataArray, blocks: xr.Dataset, moral: str) -> None:
    from geoscan.cli.display import say, show_result

    say()
    show_result(blocks)
    say()
    say(moral)
    say(f"Data: {data.attrs['source']}")


def _districts(seed: int = 0) -> tuple[xr.DataArray, xr.Dataset, str]:
    from geoscan.api.identify import identify
    from geoscan.cli.demo_data import ny_leukaemia
    from geoscan.cli.display import say
    from geoscan.models.poisson import Poisson

    cases = ny_leukaemia()
    say(
        f"{cases.attrs['title']}: {float(cases.sum()):,.0f} cases among "
        f"{float(cases['population'].sum()):,.0f} people in {cases.size} census tracts."
    )
    say("Which area, with up to a fifth of the people, has the clearest excess of cases?")
    # Only the first: whether the next, at Cortland, is significant depends on the seed.
    blocks = identify(cases, max_share=0.2, max_blocks=1, seed=seed)
    overdispersed = Poisson(dispersion="estimate")
    cautious = identify(cases, overdispersed, max_share=0.2, top=1, n_sim=9999, seed=seed)
    moral = (
        "p is the chance of so strong a cluster anywhere on the map if risk were the same "
        "everywhere. Allowing for the overdispersion of these counts, it is about "
        f"{float(cautious['p_value'][0]):.2f}, which is borderline. "
        "A cluster is a reason to look closer; it does not show a cause."
    )
    return cases, blocks, moral


def _grid(seed: int = 0) -> tuple[xr.DataArray, xr.Dataset, str]:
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
    return scores, identify(scores, n_sim=199, seed=seed), moral
