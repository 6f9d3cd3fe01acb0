"""Solar-thermal collectors: the model, tests, yields and monitoring."""
