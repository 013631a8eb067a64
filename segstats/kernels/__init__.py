"""All compiled code. Any kernel may call any other."""
