"""Who runs next: the switch between tiers, its policy, and the checker."""
