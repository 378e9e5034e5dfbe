"""From a spreadsheet to rows of features. `read` is the way in, and the steps are these.

files, workbooks, lines        a file as lines of text cells
vocabulary, labels, headings   what the words in a cell mean; `values` reads its number
header_rows, blocks, sideways  where the headers are, and which lines each one heads
header_columns, column_checks  what each column holds, or why it is stopped
series, layout                 which columns were measured together
sections, summary_rows, parts  which lines are recordings, and under which titles
row, line_reader, conditions   each line's rows, and what tells those of one id apart
"""
