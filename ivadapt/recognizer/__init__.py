"""The model directory and the pipeline from audio to words."""
