"""Interpolating the models of speaker clusters.

S. Shahnawazuddin and R. Sinha, A Low Complexity Cluster Model Interpolation based On-Line
Adaptation Technique for Spoken Query Systems.
"""
