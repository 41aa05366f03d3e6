"""Oracles: the dispatch, prices and infeasibility evidence of one topology."""
