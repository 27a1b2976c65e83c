"""Helpers that know nothing of funnels: arrays, files, text, processes and time."""
