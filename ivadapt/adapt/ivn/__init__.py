"""Irrelevant variability normalisation (IVN), and its counterpart with regression classes.

G. Shi, Y. Shi and Q. Huo, "A Study of Irrelevant Variability Normalization Based Training and
Unsupervised Online Adaptation for LVCSR".
"""
