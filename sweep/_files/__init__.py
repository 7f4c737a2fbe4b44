"""Reading and writing the text files and tables that users bring and take away."""
