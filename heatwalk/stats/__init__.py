"""From the values of walks to means and honest error bars."""
