"""The exact search for a fragment: a rooted prize-collecting Steiner tree problem."""
