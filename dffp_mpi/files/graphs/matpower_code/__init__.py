"""The small part of MATLAB in which cases are written: tokens, then expressions, their values, and statements."""
