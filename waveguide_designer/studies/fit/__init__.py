"""The steps of `fit_process`: the model of written chips, the search, and the judgement."""
