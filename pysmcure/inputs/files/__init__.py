"""Reading the analyst's own file into a table.

`source` finds a file's bytes and format, and each format has a reader. Text and workbooks hold
loose cells: `layout` finds the table among them, and `columns` gives each column its type.
"""

from pysmcure.inputs.files.reader import read_table

__all__ = ["read_table"]
