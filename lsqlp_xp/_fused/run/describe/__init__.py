"""How each kind of request is put to its kernel."""
