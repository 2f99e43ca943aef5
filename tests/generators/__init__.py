"""Random models and terms. Each is a function of its seed."""
