"""Closed contours and the regions inside them. Points are (n, 2), as (phase, read) pixels."""
