"""Atom names, residues and the selections made from them."""
