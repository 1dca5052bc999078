"""Indexed models, written out entry by entry into the tables of an ordinary model."""
