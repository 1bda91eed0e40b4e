"""The front end, from samples to model-ready frames."""
