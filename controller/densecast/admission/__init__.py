"""The paper and its rivals: which requests join a tree, and by which edges."""
