"""What is to be solved: materials, wall conditions, and the equation that they make."""
