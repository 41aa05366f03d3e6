"""How flows follow from injections, actions and outages. Every shift factor and outage factor is made here.

`power_flow` factorises one topology, and `shift_factors` tabulates the grid as given. `update` turns that
table into any other topology's, and `outage_factors` applies it to the flows after each of the `outages`.
"""
