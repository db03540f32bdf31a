"""What a method and a model promise, and the values that pass between them and the tools."""
