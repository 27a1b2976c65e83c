"""How far the model and the constraints stray from their linearisation about the nominal."""
