"""What holds a funnel back, and why there is none."""
