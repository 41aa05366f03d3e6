"""What tells whether an answer is right: an independent reference, and the check of big-Ms on one grid."""
