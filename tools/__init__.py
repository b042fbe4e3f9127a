"""Scripts that build and check the book. The library never imports them."""
