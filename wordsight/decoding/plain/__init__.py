"""PAR and PNAR over plain words: the LLM writes whole lines, which are then checked."""
