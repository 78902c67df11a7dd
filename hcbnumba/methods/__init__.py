"""One folder for each method, and the table that lists them."""
