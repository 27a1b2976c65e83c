"""Proved funnels around trajectories of nonlinear systems."""
