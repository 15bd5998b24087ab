"""Feed damaged input to the parsers of tables: each must give a result or an InputError, quickly.

python benchmarks/fuzz_tables.py --seconds 600 [--seed 1] [dates numbers csv satscan districts ...]
"""

import argparse
import io
import random
import re
import sys
import tempfile
import time
import traceback
import warnings
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd

import geoscan
from geoscan.tables.columns.dates import DateRules, read_dates
from geoscan.tables.columns.numbers import read_numbers
from geoscan.tables.columns.table import Table

#: An input of a few kilobytes that takes more CPU seconds than this is a finding.
SLOW = 5.0
PIECES = [
    *"0123456789-+/.,;:|*'\"=_ \t\n\r\0eEwWqQtTzZ%()[]\\",
    *("53", "13", "31", "00", "-1", "-999", "0001", "1900", "9999", "1e99", "1e308", "9" * 30),
    *("nan", "inf", "NA", "Total", "KW", "Jan", "pm", "unspecified", "lat", "cases", "\n\n"),
    *"\u00b2\u0663\uff11\u00a0\u2212\u2019\ufeff\u00e4\u0130\u2028\x1b\x85",
]
DATES = [
    *("2021-03-07", "07/03/2021", "3/27/21", "20210307", "7 Mar 2021", "07MAR2021", "2021"),
    *("Sunday, March 7th, 2021", "2021-03-07T12:30:59.5+01:00", "3/7/2021 1:05 PM", "2021-03"),
    *("2020-W53", "2001-KW01", "202410", "2021-W09-7", "KW 5/2021", "2021Q3", "2021M11", "44256"),
    *("2021-03-01/2021-03-07", "12", ""),
    *("2024SunW1", "SE 53/2025", "Week ending 6 Jan 2024", "Jan - Mar 2024", "Mrz-24", "2021-W99"),
]
FORMATS = [*[None] * 8, "excel", "generic", "%d/%m/%Y", "%G%V", "%Y%W", "%Y-%U", "%y%m%d", "%Y%"]
NUMBERS = ["12", "-3.5", "1,250", "1.250,75", "1 250", "1'250.5", ".5", "1e-3", "TRUE", "NA", ""]
POINTS = """Cases by town
date,town,lat,lon,age,cases,people
2021-03-01,"Forli, FC",44.222,12.041,old,2,900
2021-03-08,Latina,41.467,12.904,young,12,1500
2021-03-15,Evora,38.571,-7.909,old,3,700
2021-03-22,Latina,41.467,12.904,old,-1,400
"""
TOWNS = "code,name,lat,lon,people\n01,Forli,44.2,12.0,900\n02,Latina,41.4,12.9,1500\n"
DISTRICTS = [
    ("year,week,code,cases\n2020,52,1,3\n2020,53,2,4\n2021,1,2,9\n", {"time": ["year", "week"]}),
    ("name;2001-KW01;2001-KW02;2001-KW04\nForli;1;0;2\nLatina;;3;4\n", {}),
    ("Date,01,02,Total\n13/01/2005,1,2,3\n20/01/2005,4,5,9\n27/01/2005,3,8,11\n", {}),
    (
        "Cases\nname,2023,,2024,Total\n,Nov,Dez,Jan*,\nForli,1,2,3,6\nLatina,4,0,1,5\n\n* new",
        {},
    ),
    ("periodname,Cases Forli,Cases Latina\nMay 2024,1,2\nJune 2024,3,4\n", {}),
    ("unit,geo\\time\t2021 \t2022 \nNR,01\t3 p\t: \nNR,02\t5 \t0 \n", {}),
    (POINTS, {"place": "town", "time": "date"}),
]
SATSCAN = {
    "a.cas": "north 3 1999/3/4 old\nsouth 1 2001/12/31 old\nsouth 2 7/31/2000 young\n",
    "a.geo": "north 41.6 12.1\nsouth\t41.1\t12.1\n",
    "a.pop": "north 99 300 old\nnorth 99 100 young\nsouth 99 100 old\nsouth 01 500 young\n",
    "a.ctl": "north 5 1999/3\nsouth 7 2001/12\n",
}
STEPS = [None, None, "D", "W", "W-SAT", "M", "Q", "Y", "10D"]


def damaged(text, rng):
    """Return a text after a few insertions, cuts, swaps and repetitions."""
    for _ in range(rng.choice([0, 1, 1, 1, 2, 3, 6])):
        at = rng.randint(0, len(text))
        end = min(len(text), at + rng.choice([0, 1, 1, 2, 5, 30]))
        piece = rng.choice([rng.choice(PIECES), "", rng.choice(DATES), text[at:end] * 2])
        text = text[:at] + (piece * 300 if rng.random() < 0.01 else piece) + text[end:]
    return text


def column(samples, rng):
    sample = rng.choice(samples)
    return [damaged(sample, rng), rng.choice([sample, "", "", rng.choice(samples)])]


def saved(path, text, rng):
    if rng.random() < 0.2:
        text = text.replace(",", rng.choice(";\t| "))
    encoding = rng.choice([*["utf-8"] * 6, "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
    raw = text.encode(encoding, errors="replace")
    path.write_bytes(raw[: rng.randint(0, len(raw))] if rng.random() < 0.05 else raw)
    return path


def some(rng, **options):
    return {name: value for name, value in options.items() if rng.random() < 0.3}


def check(cases):
    assert not (cases < 0).any(), "a negative count"
    assert not np.isinf(cases).any(), "an infinite count"
    if "expected" in cases.coords:
        sums = cases["expected"].sum(), cases["expected"].where(cases.notnull()).sum()
        assert np.isclose(sums, cases.sum()).any(), "expected cases do not add up"


def dates(rng, folder):
    columns = {rng.choice(["date", "week", "mmwr", "month"]): column(DATES, rng)}
    if rng.random() < 0.2:
        columns = {"year": column(["2020"], rng), rng.choice(["week", "n"]): column(["12"], rng)}
    rules = DateRules(rng.choice(FORMATS), rng.choice(["", "W", "M"]), rng.choice([None, True]))
    found = read_dates(Table(pd.DataFrame(columns)), list(columns), rules)
    assert not (found.stop() <= found.start).any(), "a date that ends before it starts"


def numbers(rng, folder):
    table = Table(
        pd.DataFrame({name: column(NUMBERS, rng) for name in "ab"}), None, rng.choice(",;")
    )
    names = rng.choice(["a", "ab"])
    found = read_numbers(table, names, rng.choice([None, None, ".", ","]), degrees=names[1:])
    assert not np.isinf(found["a"]).any(), "an infinite number"


def csv(rng, folder):
    options = some(rng, population="people", cumulative=True, covariates="age", end="2021-04")
    path = saved(folder / "a.csv", damaged(POINTS, rng), rng)
    check(geoscan.grid(path, time="date", count="cases", cell=5, freq=rng.choice(STEPS), **options))


def districts(rng, folder):
    text, options = rng.choice(DISTRICTS)
    options = options | some(rng, population="people", cumulative=True, name="name")
    towns = saved(folder / "b.csv", damaged(TOWNS, rng) if rng.random() < 0.3 else TOWNS, rng)
    if "place" not in options:
        options |= {"geo": towns} | some(rng, census=towns)
    check(
        geoscan.places(
            saved(folder / "a.csv", damaged(text, rng), rng), freq=rng.choice(STEPS), **options
        )
    )


def workbook(rng, folder):
    """Damage a table's cells, merge some, and perhaps damage the sheet's XML too."""
    text, options = rng.choice(DISTRICTS)
    book, path = openpyxl.Workbook(), folder / "a.xlsx"
    for line in damaged(text, rng).split("\n"):
        cells = ["".join(filter(str.isprintable, cell)) for cell in re.split("[,;\t]", line)]
        book.active.append(
            [int(cell) if re.fullmatch("[0-9]{1,9}", cell) else cell for cell in cells]
        )
    book.active[rng.choice(["A1", "C3", "H2", "XFD900"])] = rng.choice([" ", 7, "#REF!", "=A2"])
    book.active.merge_cells(rng.choice(["A2:A3", "B1:C1", "B2:C3", "F9:G12"]))
    book.save(saved_book := io.BytesIO())
    with zipfile.ZipFile(saved_book) as whole, zipfile.ZipFile(path, "w") as copy:
        for part in whole.namelist():
            xml = whole.read(part).decode()
            copy.writestr(part, damaged(xml, rng) if rng.random() < 0.05 else xml)
    check(geoscan.places(path, geo=saved(folder / "b.csv", TOWNS, rng), **options))


def satscan(rng, folder):
    victim = rng.choice(list(SATSCAN))
    for name, text in SATSCAN.items():
        (folder / name).write_bytes((damaged(text, rng) if name == victim else text).encode())
    options = rng.choice([{}, {"population": folder / "a.pop"}, {"controls": folder / "a.ctl"}])
    options |= some(rng, start="1999", cartesian=True) | {"freq": rng.choice([None, "M", "Y"])}
    check(geoscan.places(folder / "a.cas", geo=folder / "a.geo", **options))


PARSERS = {
    parser.__name__: parser for parser in (dates, numbers, csv, satscan, districts, workbook)
}


def attempt(parser, seed, folder):
    """Try the input of one seed. Return "read", "refused", or what went wrong and where."""
    began = time.process_time()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            warnings.simplefilter("ignore", UserWarning)
            parser(random.Random(seed), folder)
        outcome = "read"
    except geoscan.InputError:
        outcome = "refused"
    except Exception as error:
        frames = traceback.extract_tb(error.__traceback__)
        last = [frame for frame in frames if "site-packages" not in frame.filename][-1]
        return f"{type(error).__name__} at {Path(last.filename).name}:{last.lineno}"
    return "slow" if time.process_time() - began > SLOW else outcome


def main():
    flags = argparse.ArgumentParser(description=__doc__)
    flags.add_argument("parsers", nargs="*", help=f"any of {', '.join(PARSERS)}; by default all")
    flags.add_argument("--seconds", type=float, default=60, help="wall time for each parser")
    flags.add_argument("--seed", type=int, default=0, help="the seed of the first input")
    args, clean = flags.parse_args(), True
    for name in args.parsers or PARSERS:
        counts, seed = {"read": 0, "refused": 0}, args.seed
        deadline, began = time.monotonic() + args.seconds, time.process_time()
        with tempfile.TemporaryDirectory() as folder:
            while time.monotonic() < deadline:
                outcome = attempt(PARSERS[name], seed, Path(folder))
                if outcome not in counts:
                    print(f"{name}, seed {seed}: {outcome}", flush=True)
                counts[outcome] = counts.get(outcome, 0) + 1
                seed += 1
        print(f"{name}: {counts} in {time.process_time() - began:.0f} s of CPU", flush=True)
        clean &= len(counts) == 2
    return 0 if clean else 1


if __name__ == "__main__":
    sys.exit(main())
