"""Tables with explicit units and timing: reading, checking and building them."""
