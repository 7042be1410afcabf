"""Labels, convex envelopes and the subgradient transform."""
