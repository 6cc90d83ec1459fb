"""Steps in building a circuit: logical gates, noise, and a search for short logical errors."""
