"""Machine code for a bound program, in a fraction of the time that PyTensor and Numba take.

The graph is lowered to a tape of three kinds of step on flat arrays of doubles. The tape is differentiated,
and written as LLVM's vector instructions. Sizes and data are read from a table, so they need no new code.
"""
