"""iVectors, after M. Bacchiani, "Rapid Adaptation for Mobile Speech Applications"."""
