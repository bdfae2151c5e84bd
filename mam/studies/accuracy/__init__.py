"""How many digits each method gets right: on a gallery, and on a user's own model."""
