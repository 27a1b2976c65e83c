"""One semidefinite program: its unknowns, and its blocks family by family."""
