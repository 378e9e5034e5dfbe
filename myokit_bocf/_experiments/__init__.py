"""Read and pace anyone's model, as the subject of a comparison, a twin or a tissue."""
