"""Figures of one grid or one result, drawn from plain data. A study's figures are in `report`."""
