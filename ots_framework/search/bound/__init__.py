"""Proving lower bounds by relaxing Kirchhoff's law outside a core of branches."""
