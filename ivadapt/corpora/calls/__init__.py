"""Simulated telephone calls in the layout of Switchboard and Hub5."""
