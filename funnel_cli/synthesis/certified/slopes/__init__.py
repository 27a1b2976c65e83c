"""The choices behind the bound on the nonlinearity, and how that bound moves with the region."""
