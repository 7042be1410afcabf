"""Solving the convex problem of one Bregman step. `docs/solver.md` derives what is done here.

`solver.make_solver` is the way in, and `primal_dual.py` is the place to start reading.
"""
