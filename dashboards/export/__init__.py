"""Figures as image files, and tables as LaTeX."""
