"""`solve`: check the request, choose the searches, keep the time, and state the result."""
