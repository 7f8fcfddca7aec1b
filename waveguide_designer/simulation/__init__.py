"""The ideal and layout models, and the predictions that every model makes."""
