"""The problem file as YAML: a tree that knows its lines, its schema, and overrides."""
