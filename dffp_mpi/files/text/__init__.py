"""From bytes to lines, cells and numbers.

UTF-8 and UTF-16 are recognised, as is UTF-32 with a byte-order mark, and so are all line ends. Other text is read as
Windows-1252, or as the code page of a non-Latin script, with a note. That page is a guess, which a few short names can
mislead, and `encoding` decides.
"""
