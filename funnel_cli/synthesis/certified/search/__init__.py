"""The search over what is not convex. tuning.py glosses its words."""
