"""The paper's interpolation: IRKA, Algorithm IHA and the Loewner pencil."""
