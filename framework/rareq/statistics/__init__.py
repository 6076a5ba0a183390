"""From runs to a finding: sums in logs, an error bar, and the reasons to doubt it."""
