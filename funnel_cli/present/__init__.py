"""A funnel for people: facts, figures and the report."""
