"""Which record pairs with which, what is stale, and how much memory it takes."""
