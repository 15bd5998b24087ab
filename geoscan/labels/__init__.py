"""Between labelled arrays and the engine: axes, alignment and the result Dataset."""
