"""The expression language: from text, by way of a syntax tree, to exact SymPy expressions."""
