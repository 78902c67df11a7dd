"""Exact sectors on twisted tori, and the infinite lattice from them."""
