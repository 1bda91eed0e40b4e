"""From a corpus to a checked model: training, tuning, choosing, confidence and export."""
