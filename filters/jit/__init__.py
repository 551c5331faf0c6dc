"""Compiling with Numba, and every use of its internals."""
