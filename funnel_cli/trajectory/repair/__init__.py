"""From samples to a nominal that obeys the dynamics and leaves feedback room."""
