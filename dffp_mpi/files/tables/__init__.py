"""Tables of numbers, in every format.

### Formats

- `csv`: text with commas, semicolons, tabs, bars or spaces between its cells. Excel's `sep=;` line is understood.
- `xlsx`: laid out as freely as CSV. A formula gives its stored value. One without a value is refused, and so are the
  zeros that a script stores in its place.
- `parquet`: a pandas index comes first and labels the rows.
- `mat`: a dense or sparse matrix in a MATLAB file of versions 5 to 7.
- `npy`, `npz`: a real matrix, vector or record array, or SciPy's sparse npz. Pickled objects are refused.
- `mtx`: Matrix Market, as an array or by coordinates. It may be real, integer or a pattern, and general, symmetric or
  skew-symmetric. Repeated entries add up.
- `libsvm`: the label becomes the last column. Indices count from 1, unless index 0 occurs.
- ARFF: the rows below `@data` are read as CSV without a header.

### Rows

Empty rows and margins, comments, titles, a row of units in brackets, footnotes and the first line of scikit-learn's
files are skipped. A row that is too long is refused, and so is a last row labelled `Total`. A vector is one row or one
column, which may stand beside a counter named `rownames`, `index`, `row`, `period` or `id`.

A comment starts with `#`, `%` or `//`. Among labels that are words, `#1 Pizza,9,40` and `"#tag",9,40` are rows, while
`#tag,9,40` is a comment. A `#` after a row's last number starts a comment, unless the other rows have labels like
`12 #5`.

### The header

It is optional, and may be the last comment above the data, as `numpy.savetxt` writes it. Names match in any case and
spacing, and before a unit, so `Charge Max (kW)` is `charge_max`.

A first row of numbers is a header if its first cell is empty and the labels below are words, repeat it or count as it
does. Any other is data unless `read.header` is true. One that shows signs of names, such as years or even steps, gets a
note. One that can hardly be data, such as `0,1,2` above fractions, is refused until `read.header` is set.

### Columns

Numbers may be spelled `1234.5`, `1,234.5`, `1.234,5`, `1 234,5`, `1.2D3`, `−3`, `95%` or `$5`, with one decimal mark in
a file. `TRUE` and `FALSE` are 1 and 0. An empty cell, `NaN`, `inf`, `#N/A`, `5 kW` or a word among numbers is refused.

Columns of text are left out with a note, but without a header only leading ones are. A column's number counts them all.
Row labels are left out too. They are a first column named `agent`, `Unnamed: 0` or nothing, unless it has no name and
holds fractions in no order. In a payoff, a first column of distinct numbers is also labels if it is named like
`strategy` or `id`, or is in order below a word in a header of numbers.

### Long files

A regular file is read in pieces: by pyarrow if it has 16 MiB or more, up to 500 columns and a delimiter other than
spaces, and else by NumPy. Unpacked UTF-8 is never in memory as a whole. Gaps, columns of text, empty lines and comments
without digits keep this speed. A footnote, a short row or one `1,000` among plain numbers has the whole file read cell
by cell, in many times the time and memory.
"""
