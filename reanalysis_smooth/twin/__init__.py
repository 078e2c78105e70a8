"""Toy models and filters that write real archives against a known truth."""
