"""The upper levels of the enumeration, which branch on conflicts.

A *conflict* is a set of free branches whose Kirchhoff equations, with those of the branches that are fixed
closed, force the cost up to a target. Every cheaper plan opens one of them.
"""
