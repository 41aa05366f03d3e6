"""What can be done to a grid. Each kind of action is one module, and a `Plan` is a set of actions."""
