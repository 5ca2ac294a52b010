"""Keeps a name that came from the air from running as a formula in a spreadsheet."""

import re


def as_text(cell: str) -> str:
    """For a CSV file. A leading apostrophe is how a spreadsheet is told that a cell is text."""
    is_formula = cell.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{cell}" if is_formula and not re.fullmatch(r"[-+]\d+(\.\d+)?", cell) else cell
