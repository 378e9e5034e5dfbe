"""From a spreadsheet to rows of features. `read` is the way in, and the steps are these.

files, workbooks, lines         a file as lines of text cells
vocabulary, labels, headings    what the words in a cell mean; `values` reads its number
blocks, sideways                where the headers are, and which lines each one heads
columns, column_checks          what each column holds, or why it is stopped
layout                          which columns are ids, and which were measured together
body, summary_rows, exclusions  which lines are recordings, and under which titles
row, conditions                 each line's rows, and what tells those of one id apart
studies                         which rows are premature beats, and whose they are

`sniff` tells a table from a recording.
"""
