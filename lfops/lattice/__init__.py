"""Integer points of polytopes: their order, their indices, and shifts between them. No physics."""
