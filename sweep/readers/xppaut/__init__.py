"""XPPAUT's .ode files, translated into the tables of a model file."""
