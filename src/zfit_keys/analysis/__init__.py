"""What is done with estimates outside a fit. No TensorFlow here."""
