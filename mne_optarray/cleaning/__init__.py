"""The whole job of cleaning: one recording, or a study."""
