"""The room that constraints and obstacles leave on each piece."""
