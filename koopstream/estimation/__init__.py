"""From data to models: `accumulate`, `fit` and `project`, composed of passes and solvers."""
