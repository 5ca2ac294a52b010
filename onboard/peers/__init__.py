"""Who is who: one record for each peer, its standing, and the sortie."""
