"""From a spreadsheet to a row for each measurement. `read` is the way in, and the steps are these.

sheets, workbooks       a file as lines of text cells
vocabulary, headings    what the words in a cell mean; `cells` reads its number
blocks, sideways        where the headers are, and which lines each one heads
columns, layout         what each column holds, and which were measured together
body                    which lines hold measurements, whose they are, and under which titles
entries                 each line's measurements, with their rate and beat
extras                  what the other columns say of them
rows, tidy, places      the result: as rows to fit, as CSV, and as sites or maps

Where a step does not understand something that could change a number, it adds to the `questions`.
"""
