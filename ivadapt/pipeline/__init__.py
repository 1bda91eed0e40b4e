"""From samples to an answer, with confidence and profiles."""
