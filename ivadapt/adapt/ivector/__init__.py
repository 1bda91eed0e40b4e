"""iVectors in the recognition model (M. Bacchiani, Rapid Adaptation for Mobile Speech Applications)."""
