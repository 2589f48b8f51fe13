"""Subsystems and symbolic terms: products, commutation, and what they can reach."""
