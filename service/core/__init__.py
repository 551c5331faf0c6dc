"""What every folder shares: rows, results, snapshots, time and errors. It imports none of them."""
