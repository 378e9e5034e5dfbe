"""From a spreadsheet to a row for each measurement. `read` is the way in, and the steps are these.

files, sheets, workbooks         a file as lines of text cells
vocabulary, headings, glossary   what the words in a cell mean; `cells` reads its number
blocks, sideways                 where the headers are, and which lines each one heads
columns, layout                  what each column holds, and which were measured together
body, exclusions                 which lines hold measurements, whose, and under which titles
lines, remarks                   each line's measurements, with their rate and beat
questions, extras                what to ask about headings, and about the other columns
rows, tidy, places               the result: as rows to fit, as CSV, and as sites or maps
"""
