"""Interpolating pre-trained models: of speaker clusters, of speakers, or eigenvoices.

S. Shahnawazuddin and R. Sinha, A Low Complexity Cluster Model Interpolation based On-Line
Adaptation Technique for Spoken Query Systems.
"""
