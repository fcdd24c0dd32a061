"""Saves CSV files as one workbook, database, shapefile or zip: convert.py OUT NAME=FILE..."""

import csv
import sqlite3
import sys
import zipfile
from datetime import date, datetime, time
from pathlib import Path

import openpyxl
import shapefile


def rows(path):
    with open(path, newline="", encoding="utf-8") as file:
        return list(csv.reader(file))


def as_excel_takes_it(text):
    if text in ("True", "False"):
        return text == "True"
    if text[5:6] == "-" and len(text) == 10:  # A ZIP+4 code, which Python would take for a time.
        return text
    for parse in (int, float, date.fromisoformat, datetime.fromisoformat, time.fromisoformat):
        try:
            return parse(text)
        except ValueError:
            pass
    return text or None


def workbook(out, tables):
    book = openpyxl.Workbook()
    book.active.append(["Notes on this workbook"])
    for name, path in tables:
        sheet = book.create_sheet(name)
        sheet.append(["Accidents, as exported"])
        sheet.append([])
        for row in rows(path):
            sheet.append([as_excel_takes_it(cell) for cell in row])
    book.save(out)


def database(out, tables):
    with sqlite3.connect(out) as connection:
        for name, path in tables:
            header, *body = rows(path)
            columns = ", ".join(
                f'"{column}" {"TEXT" if column == "case_id" else "NUMERIC"}' for column in header
            )
            connection.execute(f"CREATE TABLE {name} ({columns})")
            connection.executemany(
                f"INSERT INTO {name} VALUES ({', '.join('?' * len(header))})",
                [[cell or None for cell in row] for row in body],
            )


def points(out, tables):
    """The first two columns are x and y, and the last is a number of dBase's type F."""
    ((_, path),) = tables
    header, *body = rows(path)
    with shapefile.Writer(out, encoding="cp1252") as writer:
        for name in header[2:-1]:
            writer.field(name, "C", 80)
        writer.field(header[-1], "F", 19, 3)
        for x, y, *cells in body:
            if x:
                writer.point(float(x), float(y))
            else:
                writer.null()
            writer.record(*cells)


def archive(out, tables):
    with zipfile.ZipFile(out, "w", zipfile.ZIP_DEFLATED) as file:
        file.writestr("README.txt", "About these files\n")
        file.writestr("metadata.json", '{"title": "Accidents", "id": "someone/accidents"}')
        for name, path in tables:
            file.write(path, name)
            file.writestr(f"__MACOSX/._{name}", b"\0\5\26\7")


writers = {".xlsx": workbook, ".sqlite": database, ".shp": points, ".zip": archive}
save = writers[Path(sys.argv[1]).suffix]
save(sys.argv[1], [table.split("=", 1) for table in sys.argv[2:]])
