"""What users ask for, composed of passes and solvers."""
