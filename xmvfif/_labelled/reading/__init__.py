"""Read a call: which variables are decomposed, and what the arguments mean for them."""
