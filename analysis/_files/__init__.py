"""Logs, curves and designs: reading them from files, and writing them.

A table is read in these steps, each in a module of its own:

1. `decode` turns a file's bytes into text.
2. `lines` finds the delimiter, and splits the text into rows of cells.
3. `header` finds the line that labels the columns, and `labels` takes each label apart into a name and a unit.
4. `text` delivers the cells of the rows below the header. `frame` does the same for columns in memory, and `table`
   defines the interface that the two share.
5. `cells` turns cells into numbers.
6. `reader` finds the column of each of the `quantities`, and converts its values to SI.
7. `read_curve` makes a trip curve of those values. `log_columns`, `log_time`, `log_values` and `log_inputs` make a
   scenario of them, for `read_log`.

One rule holds throughout: what could be read in two ways is an error that names the line, never a guess.
"""
