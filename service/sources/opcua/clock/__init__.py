"""Which plant time a server's timestamp stands for, and up to when rows may close."""
