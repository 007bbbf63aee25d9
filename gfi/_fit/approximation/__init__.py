"""Sampling a family, and approximating it by polynomials."""
