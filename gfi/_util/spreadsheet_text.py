"""Escaping of vertex names in CSV output, so that a spreadsheet does not run them as formulas.

A spreadsheet takes a cell that starts with =, +, - or @ for a formula, unless an apostrophe comes
first. The command line adds such apostrophes when it writes names. `naming.Names` and the readers
remove them, so that gfi can read its own output.
"""

import re

# This pattern finds the places at which a formula could start. With "" for {0} it matches the place
# itself, and with "'" it matches an escape there. A formula starts with one of -=+@, after any
# quotes and blanks. It can do so at the start of the name, or after any of , ; tab and newline,
# because a spreadsheet may split a line at those separators, whatever the quotes around a name say.
# The second alternative covers a name that starts with a tab or a carriage return.
_FORMULA_START = r"""(?:^|(?<=[,;\t\r\n])){0}(?=['"\s]*[-=+@])|^{0}(?='*[\t\r])"""


def escape_formulas(text: str) -> str:
    """Insert an apostrophe wherever a spreadsheet could find the start of a formula in `text`.

    A plain negative number stays as it is.

    >>> print(*map(escape_formulas, ["=A", "a;=2+2;", "'=A", "-1.5"]))
    '=A a;'=2+2; ''=A -1.5
    """
    if re.fullmatch(r"-\d+(\.\d+)?", text):
        return text
    return re.sub(_FORMULA_START.format(""), "'", text)


def unescape_formulas(text: str) -> str:
    """Remove the apostrophes that `escape_formulas` inserts, and leave all others."""
    return re.sub(_FORMULA_START.format("'"), "", text)
