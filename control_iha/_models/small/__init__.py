"""Dense realizations: their responses, Gramians, poles and time bases."""
