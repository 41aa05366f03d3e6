"""The bound for a dispatch that is held. It needs no LP and no compiler.

The overloads of any few pairs of a branch and an outage bound a plan's cost from below, and one screening of
all outages prices it. Each plan that is priced adds its overloaded pairs.
"""
