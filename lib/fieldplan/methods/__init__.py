"""The method of each paper, the classical rules, and the atlas."""
