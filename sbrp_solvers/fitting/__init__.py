"""What any fitted scheme needs: reference runs, optimisers, scores and files."""
