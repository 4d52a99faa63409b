"""Reference data that the rules call for: position files and Penny Program membership."""
