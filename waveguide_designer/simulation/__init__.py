"""The ideal, layout and wave models, and the predictions that they make."""
