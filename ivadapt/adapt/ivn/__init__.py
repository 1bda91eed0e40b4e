"""Irrelevant variability normalisation (IVN).

G. Shi, Y. Shi and Q. Huo, "A Study of Irrelevant Variability Normalization Based Training and
Unsupervised Online Adaptation for LVCSR".
"""
