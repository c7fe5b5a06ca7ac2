"""What a system can be asked: its responses, modes and stability. It knows nothing of reduction."""
