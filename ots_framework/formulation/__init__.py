"""The DC equations, written once in linopy and once as bare matrices for the inner loops."""
