"""`steadyset demo`: well-spread airports for each country, through a real broker and a real crash."""
