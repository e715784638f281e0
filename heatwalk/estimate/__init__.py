"""From walks to a solution: chunks, workers, moments, control variates and tolerances."""
