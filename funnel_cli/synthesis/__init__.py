"""From a problem and its nominal to a funnel, by way of semidefinite programs."""
