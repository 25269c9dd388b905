"""Small dense realizations: their responses, Gramians, poles and time bases."""
