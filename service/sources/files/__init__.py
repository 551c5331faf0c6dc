"""History files as historians and spreadsheets write them, turned into readings in time order.

A file is opened as a `table` of cells; its `layout` says which cells hold what, for each of its `sections`;
a `survey` settles what no single cell shows; the `reader` turns cells into records; the `spill`
sorts them on disk; `gaps` marks where the record falls silent. `history.History` does all of that.
"""
