"""All that knows the insides of zfit or TensorFlow."""
