"""Saves one table, under a title and beside a second sheet, as each kind of workbook."""

import datetime as dt

import pandas as pd
import xlwt

ROWS = [
    ["Members", None, None, None],
    ["id", "joined", "fee", "name"],
    ["007", dt.date(2024, 2, 29), 0.1 + 0.2, 'Zoë, "Z"'],
    ["12", dt.date(1999, 12, 31), 2.5, "two\nlines"],
]
OTHER = [["n"], [1], [2]]

for path in ["book.xlsx", "book.ods"]:
    with pd.ExcelWriter(path) as writer:
        for name, rows in [("People", ROWS), ("Other", OTHER)]:
            pd.DataFrame(rows).to_excel(writer, sheet_name=name, header=False, index=False)

old = xlwt.Workbook()
for name, rows in [("People", ROWS), ("Other", OTHER)]:
    sheet = old.add_sheet(name)
    for row, values in enumerate(rows):
        for column, value in enumerate(values):
            style = xlwt.easyxf(
                num_format_str="YYYY-MM-DD" if isinstance(value, dt.date) else "General"
            )
            sheet.write(row, column, value, style)
old.save("book.xls")
