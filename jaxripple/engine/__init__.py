"""The scan loop and the parts that models are assembled from. Private to the package."""
