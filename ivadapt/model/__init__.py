"""The model directory, its systems, and imports from Kaldi and MFA."""
