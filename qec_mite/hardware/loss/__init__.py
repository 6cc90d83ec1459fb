"""Lost atoms: sampling them, and the errors that a flag stands for."""
