"""Run chunks of walks on threads or on a cluster, and show how far they are."""
