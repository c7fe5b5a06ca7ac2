"""Making a truncated model stable or passive, where `keep` asks for it."""
