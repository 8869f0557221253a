"""The global model, in which a moved boson is drawn afresh from the spectrum."""
