"""Batching, threads and small linear algebra, with no knowledge of campaigns."""
