"""What a model factory is written with."""
