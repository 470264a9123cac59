"""A rigged, textured animal from a few photos (SMALR: Zuffi, Kanazawa and Black, 2018)."""
