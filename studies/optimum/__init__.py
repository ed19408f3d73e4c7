"""What a central planner could reach with a scenario's devices and limits."""
