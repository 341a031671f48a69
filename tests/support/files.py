"""Users' files, written from text."""

from datetime import datetime

import openpyxl


def instant(text):
    """Seconds since the epoch; UTC unless the text says otherwise."""
    parsed = datetime.fromisoformat(text)
    return parsed.timestamp() if parsed.tzinfo else instant(text + "+00:00")


def saved(folder, content, name="file"):
    """Text, bytes, or the rows of a workbook's sheets by name."""
    path = folder / name
    if isinstance(content, dict):
        book = openpyxl.Workbook()
        book.remove(book.active)
        for title, rows in content.items():
            sheet = book.create_sheet(title)
            for row in rows:
                sheet.append(row)
        book.save(path)
    else:
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def rows_of(series):
    return list(zip(series.starts.tolist(), series.ends.tolist(), series.values.round(9).tolist(), strict=True))
