"""The equations as an expression graph that any arithmetic can evaluate."""
