"""Intervals, rounded outward: numbers, functions, Taylor series and matrices."""
