"""From cells to stored results: the plan, its tasks, Ray and the store."""
