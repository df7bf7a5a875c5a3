"""How samples are drawn: the contract, batches, moments, streams and workers. No method is here."""
