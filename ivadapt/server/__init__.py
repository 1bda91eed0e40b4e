"""The recogniser as a service: a module for each protocol, over one `Dialogue` for each call."""
