"""Model files, expressions, code generation and the library."""
