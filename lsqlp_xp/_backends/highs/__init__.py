"""`engine="highs"`. HiGHS finds an LP's basis; the answer is refined on it, and checked like any other."""
