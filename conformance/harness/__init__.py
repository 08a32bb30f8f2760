"""What the checks of a model and of a sampler are built from: `Check`, `Lab` and the budget."""
