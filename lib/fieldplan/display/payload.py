"""What a cell's output carries beside its looks, for the build to save and the check to compare.

A payload is a JSON object with a ``kind``: answer, caution, table, figure, ledger or results.
Tables and figures have a ``name``, and their numbers in ``data`` as CSV: a table's columns, or a
line for each series of a figure. Results are in ``json``, as one line of text.
"""

MIME = "application/vnd.fieldplan+json"
XLSX = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet"
WIDGET = "application/vnd.jupyter.widget-view+json"
# When this names a folder, each figure is also saved there for print.
FIGURE_FOLDER_VARIABLE = "FIELDPLAN_FIGURES"
