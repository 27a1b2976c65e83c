"""Libraries of funnels: computing many (`batch`), and joining them (`compose`, `chaining`)."""
