"""The small part of MATLAB in which cases are written: tokens, then expressions, their values, and statements.

A statement is evaluated, or else whatever it may change is unknown. A case is refused, with that statement's line, if
the model needs something unknown. MATPOWER's `savecase` writes any case as plain tables.

- These are evaluated: assignments to variables, fields and `(rows, columns)`; arithmetic, comparisons, ranges and
  `end`; `sqrt`, `abs`, `exp`, `log`, `sin`, `cos`, `tan` and their inverses, `isinf`, `isnan`, `zeros`, `ones`, `size`,
  `struct`, `rmfield`, `orderfields`, `loadcase` of a struct and `clear`; `mpc.('bus')`; `define_constants` and the
  `idx_` functions; and `if` on known values.
- These change nothing: a bare expression, a `!` line (which is not run), a call whose result is not assigned, such as
  `runopf(mpc)`, and common commands such as `clc`.
- These make their target unknown: other functions, products of matrices, deleting rows, rows of unequal length,
  assignments in a loop, and computing more than 4 million numbers plus 8 for each character of the file.
- These make everything unknown: scripts, `eval`, `load`, `run` and any other statement.
"""
