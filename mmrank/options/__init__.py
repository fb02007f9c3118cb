"""The options of every command and function. Each is declared once, with its default, its help and its check."""
