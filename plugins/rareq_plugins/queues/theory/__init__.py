"""Large deviations and approximations, which guide the samplers and the searches."""
